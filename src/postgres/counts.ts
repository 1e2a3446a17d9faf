import { queryOne, type Transaction } from './database.js';
import { failureStands } from './failures.js';
import { indexOrder, lacksHash } from './pending-index.js';
import { isVerifiable } from './rows.js';
import { hasCiphertext, type Source } from './source.js';
import type { HashTarget, Target } from './target.js';

export interface Counts {
  /** The sum of the other four. */
  total: number;
  hashed: number;
  pending: number;
  failed: number;
  noPassword: number;
}

export type Backlog = Pick<Counts, 'pending' | 'failed'>;

/** Reads only the partial index and the failed rows. Run it `BY_INDEX`. */
export async function countBacklog(tx: Transaction, target: Target): Promise<Backlog> {
  const { unhashed, failed } = await queryOne<{ unhashed: number; failed: number }>(
    tx,
    `SELECT count(*) AS unhashed, ${failedCount(target, false)} AS failed
     FROM (SELECT FROM ${target.table.sql} t WHERE ${lacksHash(target)} ORDER BY ${indexOrder(target)}) unhashed`,
  );
  return { pending: unhashed - failed, failed };
}

export async function countFailed(tx: Transaction, target: HashTarget, finalized: boolean): Promise<number> {
  return (await queryOne<{ failed: number }>(tx, `SELECT ${failedCount(target, finalized)} AS failed`)).failed;
}

// The rest read the whole table, each in one statement so that the numbers add up.

export function countUnprepared(tx: Transaction, source: Source): Promise<Counts> {
  return count(tx, source.table.sql, { hashed: 'false', unhashed: hasCiphertext(source), failed: '0' });
}

export function countPrepared(tx: Transaction, target: Target): Promise<Counts> {
  const hashed = `t.${target.hash.sql} IS NOT NULL`;
  return count(tx, target.table.sql, { hashed, unhashed: lacksHash(target), failed: failedCount(target, false) });
}

export function countFinalized(tx: Transaction, target: HashTarget): Promise<Counts> {
  const hashed = `t.${target.hash.sql} IS NOT NULL`;
  return count(tx, target.table.sql, { hashed, unhashed: 'false', failed: failedCount(target, true) });
}

export function countVerifiable(tx: Transaction, target: Target): Promise<number> {
  return countWhere(tx, target, isVerifiable(target));
}

/** A "hash" that starts with ! marks a revoked password, so that row has nothing to lose. */
export function isHashOnly(target: Target): string {
  return `${target.hash.sql}::text COLLATE "C" NOT LIKE '!%' AND (${hasCiphertext(target, '')}) IS NOT TRUE`;
}

export function countHashOnly(tx: Transaction, target: Target): Promise<number> {
  return countWhere(tx, target, isHashOnly(target));
}

async function countWhere(tx: Transaction, { table }: Target, condition: string): Promise<number> {
  return (await queryOne<{ count: number }>(tx, `SELECT count(*) FROM ${table.sql} t WHERE ${condition}`)).count;
}

async function count(
  tx: Transaction,
  table: string,
  sql: { hashed: string; unhashed: string; failed: string },
): Promise<Counts> {
  const { total, hashed, unhashed, failed } = await queryOne<Omit<Counts, 'pending'> & { unhashed: number }>(
    tx,
    `SELECT count(*) AS total, count(*) FILTER (WHERE ${sql.hashed}) AS hashed,
       count(*) FILTER (WHERE ${sql.unhashed}) AS unhashed, ${sql.failed} AS failed FROM ${table} t`,
  );
  const pending = Math.max(unhashed - failed, 0);
  return { total, hashed, pending, failed, noPassword: total - hashed - pending - failed };
}

function failedCount(target: HashTarget, finalized: boolean): string {
  return `(SELECT count(*) FROM rehash.failures f
    WHERE migration = '${target.id}' AND ${failureStands(target, finalized)})`;
}
