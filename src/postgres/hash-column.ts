import { RehashError } from '../errors.js';
import type { Transaction } from './database.js';
import type { Column } from './table.js';
import type { Target } from './target.js';

/** At the default cost. A higher one adds a few characters, and a hash that does not fit is a recorded failure. */
const HASH_LENGTH = 97;

export function addHashColumnSql({ table, hash }: Target): string {
  return `ALTER TABLE ${table.sql} ADD COLUMN ${hash.sql} text;`;
}

/** Refuses a column that the tool did not add, unless it can hold a hash and is all NULL. */
export async function requireUsableHashColumn(tx: Transaction, target: Target, column: Column): Promise<void> {
  const problem = findProblem(target, column) ?? ((await hasHashes(tx, target)) ? 'already holds values' : undefined);
  if (!problem) return;
  throw new RehashError(
    'UNSUPPORTED_COLUMN',
    `Column ${column.sql} of ${target.table.sql} cannot be the hash column: it ${problem}.`,
    'Set "columns.hash" in the config to a new name, and pg-rehash will add that column.',
  );
}

function findProblem(target: Target, column: Column): string | undefined {
  if (target.columns.some((source) => source.column === column)) return 'is one that the password is read from';
  if (column.kind !== 'text') return `is of type ${column.declaredType}`;
  if (column.padded) return `is of type ${column.declaredType}, whose padding would spoil a hash`;
  if ((column.maxLength ?? HASH_LENGTH) < HASH_LENGTH) {
    return `is of type ${column.declaredType}, and a hash needs ${HASH_LENGTH} characters`;
  }
  if (column.generated) return 'is generated';
  if (column.notNull) return 'is NOT NULL';
  if (column.default !== null && !column.default.startsWith('NULL')) return 'has a default';
  return undefined;
}

export async function hasHashes(tx: Transaction, { table, hash }: Target): Promise<boolean> {
  return (await tx.query(`SELECT FROM ${table.sql} WHERE ${hash.sql} IS NOT NULL LIMIT 1`)).length > 0;
}
