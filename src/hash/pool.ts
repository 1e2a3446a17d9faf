import { RehashError } from '../errors.js';
import { type Reply, type Runner, startProcess, startThread } from './runner.js';
import type { Sizing } from './sizing.js';
import type { Task } from './tasks.js';

interface Call<Input, Result> {
  input: Input;
  resolve(result: Result): void;
  reject(error: Error): void;
}

interface Member<Input, Result> {
  runner: Runner;
  sent: number;
  calls: Map<number, Call<Input, Result>>;
}

/** Spreads calls over threads. Each thread has its own queue, so it needs no turn of the main thread to go on. */
export class Pool<Input, Result> {
  private readonly members: Member<Input, Result>[] = [];
  private unsent: Call<Input, Result>[] = [];
  private stopped: Promise<unknown> | undefined;
  /** Why the pool ended, once it has. */
  failure: Error | undefined;

  /** Rejects with a plain Error that gives the reason the task cannot run. */
  static async open<Input, Result>(task: Task, sizing: Sizing): Promise<Pool<Input, Result>> {
    const pool = new Pool<Input, Result>();
    const onLibuv = task.kind === 'verify' || task.engine === 'argon2';
    const starting = onLibuv
      ? [pool.start(startProcess, task, sizing.batchSize, sizing.threads)]
      : Array.from({ length: sizing.threads }, () => pool.start(startThread, task, sizing.batchSize, 1));
    try {
      await Promise.all(starting);
    } catch (error) {
      await pool.close();
      throw error;
    }
    return pool;
  }

  run(input: Input): Promise<Result> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      // The calls of one turn of the event loop travel together.
      if (this.unsent.push({ input, resolve, reject }) === 1) setImmediate(() => this.dispatch());
    });
  }

  /** Rejects every call in flight and every later one. The first reason stands. */
  fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    for (const call of this.unsent.splice(0)) call.reject(error);
    for (const { calls } of this.members) {
      for (const call of calls.values()) call.reject(error);
      calls.clear();
    }
    this.stopped = Promise.all(this.members.map(({ runner }) => runner.stop()));
  }

  async close(): Promise<void> {
    this.fail(new RehashError('INTERNAL', 'Hashing was stopped before this password was done.', 'Run again.'));
    await this.stopped;
  }

  private start(startRunner: typeof startThread, task: Task, batchSize: number, threads: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const calls = new Map<number, Call<Input, Result>>();
      const runner = startRunner({ task, batchSize, threads }, (reply: Reply) => {
        if ('error' in reply) {
          reject(new Error(reply.error));
          const hint = 'Run again; if memory was short, with a lower --concurrency.';
          this.fail(new RehashError('INTERNAL', `The argon2 engine stopped: ${reply.error}.`, hint));
        } else if ('ready' in reply) {
          resolve();
        } else {
          reply.results.forEach((result, index) => {
            calls.get(reply.first + index)?.resolve(result as Result);
            calls.delete(reply.first + index);
          });
        }
        if (calls.size === 0 && !this.failure) runner.keepAlive(false);
      });
      this.members.push({ runner, calls, sent: 0 });
    });
  }

  /** Tops up the shortest queues to a common level, so that all threads finish together. */
  private dispatch(): void {
    const members = this.members.toSorted((a, b) => a.calls.size - b.calls.size);
    const total = members.reduce((sum, { calls }) => sum + calls.size, this.unsent.length);
    const level = Math.ceil(total / members.length);
    for (const member of members) {
      const calls = this.unsent.splice(0, level - member.calls.size);
      if (calls.length === 0) return;
      for (const call of calls) member.calls.set(member.sent++, call);
      member.runner.keepAlive(true);
      member.runner.send(calls.map(({ input }) => input));
    }
  }
}
