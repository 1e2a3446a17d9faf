import pLimit from 'p-limit';
import { type Cost, isComputable } from './cost.js';
import { referenceUnavailable } from './libraries.js';
import { readMachine } from './machine.js';
import { parseHash } from './phc.js';
import { Pool } from './pool.js';
import { chooseSizing, requireMemory } from './sizing.js';

export interface Checker {
  threads: number;
  /** How many `verify` calls to keep in flight to keep every core busy. */
  capacity: number;
  /** False, too, for a hash that is malformed or whose cost would exhaust the machine. */
  verify(hash: string, password: string): Promise<boolean>;
  close(): Promise<void>;
}

/** Verifies with `argon2`, the reference implementation, which shares no code with the faster engines. */
export async function openChecker(options: { cost: Cost; concurrency?: number }): Promise<Checker> {
  const machine = readMachine();
  // Otherwise a correct hash at the configured cost would be called false below.
  requireMemory(machine, options.cost);
  const sizing = chooseSizing(machine, options.cost, 1, options.concurrency);
  const pool = await Pool.open<[string, string], boolean>({ kind: 'verify' }, sizing).catch(referenceUnavailable);
  const oneAtATime = pLimit(1);

  return {
    threads: sizing.threads,
    capacity: sizing.capacity,
    async verify(hash, password) {
      const cost = parseHash(hash)?.cost;
      if (!cost || !isComputable(cost)) return false;
      const share = (cost.memoryCost * 1024) / machine.memoryBytes;
      if (share > 1 / 2) return false;
      if (cost.memoryCost <= options.cost.memoryCost || share * sizing.threads < 1 / 4) {
        return pool.run([hash, password]);
      }
      // The threads were counted for the configured cost. The application's own, far larger hashes take turns.
      return oneAtATime(() => pool.run([hash, password]));
    },
    close: () => pool.close(),
  };
}
