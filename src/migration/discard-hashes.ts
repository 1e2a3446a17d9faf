import { RehashError } from '../errors.js';
import { formatCount } from '../format.js';
import { clearHashes, readHashedKeys } from '../postgres/clear-hashes.js';
import { BY_INDEX } from '../postgres/database.js';
import type { Key } from '../postgres/key.js';
import { readState } from '../postgres/state.js';
import type { Target } from '../postgres/target.js';
import { jobSettings } from '../postgres/write-hashes.js';
import { type Migration, requirePhase } from './migration.js';

const BATCH_ROWS = 1000;
const MAX_PASSES = 60;

/** Sets every hash in a table or partition to NULL, in short transactions. Returns how many there were. */
export async function discardHashes(migration: Migration, target: Target, relation: number): Promise<number> {
  const { db, server, config } = migration;
  const settings = jobSettings(server, target, config.triggers);
  const started = performance.now();
  let done = 0;

  for (let pass = 1; ; pass++) {
    let locked = 0;
    for (let after: Key | null = null; ; ) {
      const from: Key | null = after;
      const keys: Key[] = await db.read((tx) => readHashedKeys(tx, target, relation, from, BATCH_ROWS), BY_INDEX);
      after = keys.at(-1) ?? null;
      if (!after) break;
      const cleared = await db.write(async (tx) => {
        const count = await clearHashes(tx, target, keys);
        // A cutover since this began may have made a hash the only copy. None can commit while these rows are locked.
        requirePhase({ table: target.table, state: { ...(await readState(tx, target.id)), aborting: false } }, 'run', [
          'backfill',
        ]);
        return count;
      }, settings);
      locked += keys.length - cleared;
      done += cleared;
      const rate = done / ((performance.now() - started) / 1000);
      migration.emit({ type: 'progress', step: 'discarding', done, total: null, failed: 0, rate, waiting: null });
    }
    if (locked === 0) return done;
    if (pass === MAX_PASSES) {
      throw new RehashError(
        'LOCK_TIMEOUT',
        `The hashes of ${formatCount(locked, 'row')} could not be discarded, as the rows stay locked.`,
        'Find the transaction that holds them in pg_stat_activity, and run this again when it has ended.',
      );
    }
    if (pass === 1) migration.warn(`Waiting for ${formatCount(locked, 'locked row')}, to discard their hashes.`);
    await db.sleep(1000);
  }
}
