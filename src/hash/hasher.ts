import { RehashError } from '../errors.js';
import type { Cost } from './cost.js';
import { startEngine } from './engine-choice.js';
import { loadReference, matches, referenceUnavailable } from './libraries.js';
import { readMachine } from './machine.js';
import { parseHash } from './phc.js';
import { makeKnownAnswer, reproduces } from './self-check.js';
import { requireMemory } from './sizing.js';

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

/** A check costs as much as ten native hashes or so. A prime, so that checks visit every place in a batch. */
const SPOT_CHECK_EVERY = 997;
/** Early, so that a small table gets one too. */
const FIRST_SPOT_CHECK = 100;

export async function openHasher(options: { cost: Cost; engine?: string; concurrency?: number }): Promise<Hasher> {
  const { memoryCost, timeCost, parallelism } = options.cost;
  const cost = { memoryCost, timeCost, parallelism };
  const machine = readMachine();
  requireMemory(machine, cost);
  // Side by side, to keep start-up short.
  const [start, known] = await Promise.allSettled([
    startEngine(options.engine ?? 'auto', machine, cost, options.concurrency),
    loadReference()
      .then((reference) => makeKnownAnswer(reference, cost))
      .catch(referenceUnavailable),
  ]);
  if (start.status === 'rejected') throw start.reason;
  const { engine, whyNotFastest, sizing, pool } = start.value;
  try {
    if (known.status === 'rejected') throw known.reason;
    if (!(await reproduces(start.value, known.value))) throw mismatch(engine);
  } catch (error) {
    await pool.close();
    throw error;
  }

  let untilCheck = FIRST_SPOT_CHECK;
  let checking = false;

  /** Checks the finished string, so that it also catches a hash that went to the wrong caller. */
  async function spotCheck(hash: string, password: string): Promise<void> {
    untilCheck = SPOT_CHECK_EVERY;
    checking = true;
    try {
      const parsed = parseHash(hash);
      if (!parsed || !(await matches(await loadReference(), parsed, password))) pool.fail(mismatch(engine));
    } finally {
      checking = false;
    }
  }

  return {
    engine,
    whyNotFastest,
    threads: sizing.threads,
    capacity: sizing.capacity,
    async hash(password) {
      const hash = await pool.run(password);
      // Memory is set aside for one check. One that falls due during another passes to a later hash.
      if (--untilCheck <= 0 && !checking) await spotCheck(hash, password);
      if (pool.failure) throw pool.failure;
      return hash;
    },
    close: () => pool.close(),
  };
}

function mismatch(engine: string): RehashError {
  return new RehashError(
    'ENGINE_MISMATCH',
    `The ${engine} engine computed a hash that argon2, the reference implementation, does not confirm.`,
    'If this machine has hashed rows, check them from another with `pg-rehash verify --all`. ' +
      'Then go on with another --engine; if that fails too, suspect the hardware.',
  );
}
