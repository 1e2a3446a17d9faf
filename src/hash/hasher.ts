import { RehashError } from '../errors.js';
import type { Cost } from './cost.js';
import { loadReference, matches } from './libraries.js';
import { readMachine } from './machine.js';
import { parseHash } from './phc.js';
import { Pool } from './pool.js';
import { chooseSizing, type Sizing } from './sizing.js';
import type { Engine } from './tasks.js';

export const ENGINE_NAMES = ['auto', 'native', 'native-avx512', 'native-avx2', 'node-rs', 'argon2'] as const;

export interface Hasher {
  engine: string;
  whyNotFastest: string | undefined;
  threads: number;
  /** How many `hash` calls to keep in flight to keep every core busy. */
  capacity: number;
  hash(password: string): Promise<string>;
  /** Rejects the calls in flight. */
  close(): Promise<void>;
}

/** A check costs about five native hashes, so 1% of the time. A prime, so that it visits every place in a batch. */
const SPOT_CHECK_EVERY = 499;

export async function openHasher(options: { cost: Cost; engine?: string; concurrency?: number }): Promise<Hasher> {
  const { memoryCost, timeCost, parallelism } = options.cost;
  const cost = { memoryCost, timeCost, parallelism };
  const name = options.engine === '@node-rs/argon2' ? 'node-rs' : (options.engine ?? 'auto');
  if (!ENGINE_NAMES.some((known) => known === name)) {
    throw new RehashError('BAD_USAGE', `There is no engine "${name}".`, `Choose one of ${ENGINE_NAMES.join(', ')}.`);
  }
  if (name.startsWith('native')) {
    throw new RehashError('ENGINE_UNAVAILABLE', 'The native engine is not built.', 'Leave --engine out.');
  }
  const engine: Engine = name === 'argon2' ? 'argon2' : 'node-rs';
  const sizing: Sizing = chooseSizing(readMachine(), cost, 1, options.concurrency);
  const pool = await Pool.open<string, string>({ kind: 'hash', engine, cost, width: 1 }, sizing);
  const reference = await loadReference();
  let count = 0;
  async function hash(password: string): Promise<string> {
    const result = await pool.run(password);
    if (count++ % SPOT_CHECK_EVERY === 0) {
      const parsed = parseHash(result);
      if (!parsed || !(await matches(reference, parsed, password))) {
        pool.fail(new RehashError('ENGINE_MISMATCH', `${engine} disagrees with argon2.`, 'Use --engine argon2.'));
      }
    }
    if (pool.failure) throw pool.failure;
    return result;
  }
  await hash('self-check');
  const { threads, capacity } = sizing;
  return { engine, whyNotFastest: undefined, threads, capacity, hash, close: () => pool.close() };
}
