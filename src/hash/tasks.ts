import { randomBytes } from 'node:crypto';
import type { Cost } from './cost.js';
import { loadReference, matches } from './libraries.js';
import { formatHash, parseHash, SALT_BYTES, TAG_BYTES } from './phc.js';

export type Engine = 'node-rs' | 'argon2';

/** What a pool's threads do: turn passwords into hashes, or pairs of hash and password into verdicts. */
export type Task = { kind: 'hash'; engine: Engine; cost: Cost; width: number } | { kind: 'verify' };

export interface LoadedTask {
  /** One result per input, in order. */
  run(inputs: never[]): Promise<unknown[]>;
  /** Wipes and frees working memory. The next `run` takes it again. */
  release?(): void;
}

type ComputeTag = (password: string, salt: Buffer) => Buffer | Promise<Buffer>;

export async function loadTask(task: Task): Promise<LoadedTask> {
  if (task.kind === 'verify') return loadVerifier();
  const { engine, cost } = task;
  const computeTag = await loadLibraryEngine(engine, cost);
  return {
    async run(passwords: string[]) {
      const hashes = [];
      for (const password of passwords) {
        const salt = randomBytes(SALT_BYTES);
        hashes.push(formatHash(cost, salt, await computeTag(password, salt)));
      }
      return hashes;
    },
  };
}

async function loadLibraryEngine(engine: Engine, cost: Cost): Promise<ComputeTag> {
  if (engine === 'node-rs') {
    const { hashRawSync } = await import('@node-rs/argon2');
    return (password, salt) => hashRawSync(Buffer.from(password), { ...cost, salt, outputLen: TAG_BYTES });
  }
  const reference = await loadReference();
  return (password, salt) => reference(password, { variant: 'argon2id', version: 19, cost, salt, tagBytes: TAG_BYTES });
}

async function loadVerifier(): Promise<LoadedTask> {
  const reference = await loadReference();
  return {
    async run(pairs: [hash: string, password: string][]) {
      const verdicts = [];
      for (const [hash, password] of pairs) {
        const parsed = parseHash(hash);
        verdicts.push(parsed !== undefined && (await matches(reference, parsed, password)));
      }
      return verdicts;
    },
  };
}
