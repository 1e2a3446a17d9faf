import { RehashError } from '../errors.js';
import { formatCount, formatKey, formatList } from '../format.js';
import { type Backlog, countBacklog } from '../postgres/counts.js';
import { applySettings, BY_INDEX, type Transaction } from '../postgres/database.js';
import { dropNotNulls, findWhatForbidsNull, readNullableColumns } from '../postgres/not-null.js';
import { requireOwnership } from '../postgres/privileges.js';
import { readState, recordCutover } from '../postgres/state.js';
import { refuseInheritance } from '../postgres/table.js';
import { withTableLock } from '../postgres/table-lock.js';
import type { Target } from '../postgres/target.js';
import { createTriggersSql, dropTriggers } from '../postgres/trigger.js';
import { readTrust, refuseBrokenTrigger, sealTriggers } from '../postgres/trust.js';
import { checkKnownAccounts } from './check-key.js';
import { DEFAULT_CHUNK_SIZE, hashPending } from './hash-pending.js';
import { type Keyring, withKeyring } from './keyring.js';
import { type Migration, requirePhase, targetOf, withMigration } from './migration.js';
import { nextStep } from './next-step.js';
import type { KeyOptions, StepOptions } from './options.js';
import { checkHashes, DEFAULT_SAMPLE, describeRepair, withChecker } from './verify.js';

export type CutoverOptions = StepOptions & KeyOptions;

export interface CutoverResult extends Backlog {
  phase: 'cutover';
  /** False if the table was cut over already. */
  changed: boolean;
  /** Rows that were still pending, and were hashed now. */
  hashed: number;
  /** Hashes in the random sample, all of them right. */
  verified: number;
  knownAccounts: number;
  next: string;
}

/** The gate: proves the hashes, and then makes them the source of truth. */
export function cutover(options: CutoverOptions): Promise<CutoverResult> {
  return withMigration(options, async (migration) => {
    requirePhase(migration, 'cutover', ['backfill', 'cutover']);
    const target = targetOf(migration);
    const done =
      migration.phase === 'cutover'
        ? { changed: false, hashed: 0, verified: 0, knownAccounts: 0 }
        : await withKeyring(migration.config.scheme, options, (keyring) => proveAndSwitch(migration, target, keyring));
    const backlog = await migration.db.read((tx) => countBacklog(tx, target), BY_INDEX);
    const next =
      'Deploy the release that writes only hashes, and keep "pg-rehash run" going until it is everywhere. ' +
      nextStep('cutover', { ...backlog, pending: 0 });
    return { phase: 'cutover', ...done, ...backlog, next };
  });
}

async function proveAndSwitch(
  migration: Migration,
  target: Target,
  keyring: Keyring,
): Promise<Pick<CutoverResult, 'changed' | 'hashed' | 'verified' | 'knownAccounts'>> {
  const { db, server, table } = migration;
  if (keyring.known.length === 0) {
    throw new RehashError(
      'KNOWN_ACCOUNT',
      'Cutover needs an account whose real password you know: nothing else shows that the scheme is exactly right.',
      'Pass --known FILE, where FILE holds [{"row": {"email": "a@example.com"}, "password": "..."}].',
    );
  }
  if (migration.state?.paused) {
    throw new RehashError('WRONG_PHASE', 'The migration is paused.', 'Run "pg-rehash resume", then this again.');
  }
  await db.read(async (tx) => {
    await requireOwnership(tx, server, table, 'cutover');
    const [refusal] = await findWhatForbidsNull(tx, target, await readNullableColumns(tx, target));
    if (refusal) throw refusal;
    refuseBrokenTrigger(await readTrust(tx, target));
  });
  migration.info(
    'Every instance of the application must already read the hash first. One that reads only the ciphertext will ' +
      'reject each password set after cutover. If one does, stop this now.',
  );

  const tally = { hashed: 0, outOfChunks: false, backlog: undefined };
  await hashPending(migration, target, keyring, { chunkSize: DEFAULT_CHUNK_SIZE, stop: db.signal, tally });
  const verdict = await withChecker(migration, keyring, async (checker) => {
    await checkKnownAccounts(migration, target, keyring, checker);
    return checkHashes(migration, target, { keyring, checker }, DEFAULT_SAMPLE);
  });
  if (verdict.mismatched > 0) {
    throw new RehashError(
      'UNPROVEN_HASHES',
      `The sample has ${formatCount(verdict.mismatched, 'wrong hash', 'wrong hashes')}, so the table was not cut over: ` +
        `${formatList(verdict.mismatches.map((key) => `(${formatKey(key)})`))}.`,
      describeRepair(migration),
    );
  }
  const changed = await withTableLock(db, table, migration.warn, (tx, lock) => switchPhase(tx, lock, target));
  return { changed, hashed: tally.hashed, verified: verdict.checked, knownAccounts: keyring.known.length };
}

/** Rows may be pending at this moment: they keep their ciphertext, and login still falls back to it. */
async function switchPhase(tx: Transaction, lockTable: () => Promise<void>, target: Target): Promise<boolean> {
  const state = await readState(tx, target.id, { lock: true });
  requirePhase({ table: target.table, state }, 'cutover', ['backfill', 'cutover']);
  if (state.phase === 'cutover') return false;
  const nullable = await readNullableColumns(tx, target);
  await applySettings(tx, BY_INDEX);
  // Once unlocked, so that the count under the lock finds the index's dead entries already marked.
  await countBacklog(tx, target);

  await lockTable();
  await refuseInheritance(tx, target.table);
  const trust = await readTrust(tx, target);
  refuseBrokenTrigger(trust);
  if (trust.untrusted.length > 0) {
    throw new RehashError(
      'UNPROVEN_HASHES',
      `${formatList(trust.untrusted.map(({ name }) => name))} joined the table during the checks.`,
      'Run this again.',
    );
  }
  const dropped = await dropNotNulls(tx, target, nullable);
  await dropTriggers(tx, target);
  await tx.query(createTriggersSql(target, 'cutover'));
  await sealTriggers(tx, target, []);
  await recordCutover(tx, target.id, dropped, (await countBacklog(tx, target)).pending);
  return true;
}
