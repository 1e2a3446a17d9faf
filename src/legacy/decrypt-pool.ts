import { Worker } from 'node:worker_threads';
import { RehashError } from '../errors.js';
import type { DecryptTask } from './decrypt-worker.js';
import type { Outcome } from './outcome.js';

interface Job {
  task: DecryptTask;
  resolve(outcome: Outcome): void;
  reject(error: Error): void;
}

/** Threads for schemes that derive a key per row. They start on demand, and hold the process open only while busy. */
export class DecryptPool {
  readonly #waiting: Job[] = [];
  readonly #workers = new Map<Worker, Job | undefined>();
  #closed = false;

  constructor(private readonly threads: number) {}

  run(task: DecryptTask): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return reject(stopped('was closed'));
      this.#waiting.push({ task, resolve, reject });
      this.#dispatch();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    const workers = [...this.#workers];
    this.#workers.clear();
    for (const job of [...this.#waiting.splice(0), ...workers.map(([, job]) => job)])
      job?.reject(stopped('was closed'));
    await Promise.all(workers.map(([worker]) => worker.terminate()));
  }

  #dispatch(): void {
    const job = this.#waiting[0];
    if (!job) return;
    const idle = [...this.#workers].find(([, current]) => !current)?.[0];
    const worker = idle ?? (this.#workers.size < this.threads ? this.#start() : undefined);
    if (!worker) return;
    this.#workers.set(worker, this.#waiting.shift());
    worker.ref();
    worker.postMessage(job.task);
  }

  #start(): Worker {
    // The host's own flags, such as --input-type or a loader, are not meant for this file.
    const worker = new Worker(new URL('./decrypt-worker.js', import.meta.url), { execArgv: [] });
    const lose = (cause: string) => {
      this.#workers.get(worker)?.reject(stopped(`lost a thread (${cause})`));
      this.#workers.delete(worker);
      this.#dispatch();
    };
    worker.on('message', (outcome: Outcome) => {
      if (this.#closed) return;
      this.#workers.get(worker)?.resolve(outcome);
      this.#workers.set(worker, undefined);
      worker.unref();
      this.#dispatch();
    });
    // The error's message could quote the row.
    worker.on('error', (error: NodeJS.ErrnoException) => lose(error.code ?? error.name));
    worker.on('exit', (code) => lose(`exit code ${code}`));
    return worker;
  }
}

function stopped(what: string): RehashError {
  return new RehashError('INTERNAL', `The decryptor ${what} before a row was decrypted.`, 'Run the command again.');
}
