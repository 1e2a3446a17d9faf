import { queryOne, type Transaction } from './database.js';
import { givenKeys, type Key, keyAsText, keyColumns, keyInRange, Parameters } from './key.js';
import type { Target } from './target.js';

/** The next keys that have a hash, in the table or in one partition. */
export async function readHashedKeys(
  tx: Transaction,
  { table, hash, key }: Target,
  relation: number,
  after: Key | null,
  limit: number,
): Promise<Key[]> {
  // Through the parent, on which the role has its privileges. The bounds let the planner skip other partitions.
  const { bounds } = await queryOne<{ bounds: string | null }>(
    tx,
    'SELECT pg_get_partition_constraintdef($1) AS bounds',
    [relation],
  );
  const parameters = new Parameters(limit);
  const rows = await tx.query<{ key: Key }>(
    `SELECT to_json(${keyAsText(key)}) AS key FROM ${table.sql} t
     WHERE t.${hash.sql} IS NOT NULL AND ${keyInRange(key, { after, last: null }, parameters)} AND ${bounds ?? 'true'}
     ORDER BY ${keyColumns(key).join(', ')} LIMIT $1`,
    parameters.values,
  );
  return rows.map((row) => row.key);
}

/** Clears the hashes of those rows that nobody has locked, and returns how many that was. */
export async function clearHashes(
  tx: Transaction,
  { table, hash, key }: Target,
  keys: readonly Key[],
): Promise<number> {
  const parameters = new Parameters();
  const { from, matches } = givenKeys(key, keys, parameters);
  const { count } = await queryOne<{ count: number }>(
    tx,
    `WITH locked AS MATERIALIZED (
       SELECT given.* FROM ${from}, LATERAL (
         SELECT FROM ${table.sql} t WHERE ${matches} FOR NO KEY UPDATE SKIP LOCKED) free
     ), cleared AS (
       UPDATE ${table.sql} t SET ${hash.sql} = NULL FROM locked given WHERE ${matches} RETURNING t.${hash.sql} AS hash
     )
     SELECT count(*) FROM cleared WHERE hash IS NULL`,
    parameters.values,
  );
  return count;
}
