import pLimit from 'p-limit';
import { RehashError } from '../errors.js';
import type { Cost } from './cost.js';
import { startEngine } from './engine-choice.js';
import { loadReference, matches, referenceUnavailable } from './libraries.js';
import { parseHash } from './phc.js';

export { ENGINE_NAMES } from './engine-choice.js';

export interface Hasher {
  engine: string;
  /** A clause to follow the engine's name, such as "this CPU has no AVX-512". */
  whyNotFastest: string | undefined;
  threads: number;
  /** How many `hash` calls to keep in flight to keep every core busy. */
  capacity: number;
  /** An argon2id PHC string of the password's UTF-8 bytes, with a fresh salt. */
  hash(password: string): Promise<string>;
  /** Rejects the calls in flight. */
  close(): Promise<void>;
}

/** A check costs as much as several native hashes. A prime, so that checks visit every place in a batch. */
const SPOT_CHECK_EVERY = 499;

const SELF_CHECK_PASSWORD = 'pg-rehash self-check é€🔑 ';

export async function openHasher(options: { cost: Cost; engine?: string; concurrency?: number }): Promise<Hasher> {
  const { memoryCost, timeCost, parallelism } = options.cost;
  const cost = { memoryCost, timeCost, parallelism };
  const reference = await loadReference().catch(referenceUnavailable);
  const { engine, whyNotFastest, sizing, pool } = await startEngine(
    options.engine ?? 'auto',
    cost,
    options.concurrency,
  );
  const oneAtATime = pLimit(1);

  /** Checks the finished string, so that it also catches a hash that went to the wrong caller. */
  async function check(hash: string, password: string): Promise<void> {
    const parsed = parseHash(hash);
    if (parsed && (await oneAtATime(matches, reference, parsed, password))) return;
    pool.fail(
      new RehashError(
        'ENGINE_MISMATCH',
        `The ${engine} engine computed a hash that argon2, the reference implementation, does not confirm.`,
        'If rows were hashed on this machine, check them from another with `pg-rehash verify --all`. ' +
          'Then go on with another --engine; if that fails too, suspect the hardware.',
      ),
    );
  }

  try {
    // A full batch for each thread. The first has every place in a batch checked.
    const passwords = Array.from({ length: sizing.threads * sizing.width }, (_, n) => SELF_CHECK_PASSWORD + n);
    await Promise.all(
      passwords.map(async (password, n) => {
        const hash = await pool.run(password);
        if (n < sizing.width) await check(hash, password);
      }),
    );
    if (pool.failure) throw pool.failure;
  } catch (error) {
    await pool.close();
    throw error;
  }

  let untilCheck = SPOT_CHECK_EVERY;
  return {
    engine,
    whyNotFastest,
    threads: sizing.threads,
    capacity: sizing.capacity,
    async hash(password) {
      const hash = await pool.run(password);
      // On very many cores a check falls due before the last has ended. It then passes to a later hash.
      if (--untilCheck <= 0 && oneAtATime.pendingCount === 0) {
        untilCheck = SPOT_CHECK_EVERY;
        await check(hash, password);
      }
      if (pool.failure) throw pool.failure;
      return hash;
    },
    close: () => pool.close(),
  };
}
