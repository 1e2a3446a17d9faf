import pLimit from 'p-limit';
import { z } from 'zod';
import { parseOptions } from '../config.js';
import { formatCount } from '../format.js';
import { type Checker, openChecker } from '../hash/checker.js';
import { countBacklog, countVerifiable } from '../postgres/counts.js';
import { BY_INDEX } from '../postgres/database.js';
import { type Key, nameKey } from '../postgres/key.js';
import { drawVerifiableKeys, type Row, readRowsByKey, readVerifiableRows } from '../postgres/rows.js';
import type { Target } from '../postgres/target.js';
import { markTrusted, readTrust } from '../postgres/trust.js';
import { isStoredScheme } from './adopt-scheme.js';
import { askWitnesses, checkKnownAccounts, judgeSample, notReproduced, refuseBadSample } from './check-key.js';
import { type Keyring, withKeyring } from './keyring.js';
import { type Migration, requirePhase, targetOf, withMigration } from './migration.js';
import { nextStep } from './next-step.js';
import type { KeyOptions, StepOptions } from './options.js';

export const DEFAULT_SAMPLE = 1000;
const BATCH_ROWS = 1000;
const LISTED_MISMATCHES = 1000;

export interface VerifyOptions extends StepOptions, KeyOptions {
  /** How many random rows to check: 1,000 by default. */
  sample?: number | 'all' | undefined;
}

export interface Verdict {
  checked: number;
  mismatched: number;
  /** The keys of the first 1,000. */
  mismatches: Record<string, string>[];
  /** After cutover: hashes whose ciphertext no longer decrypts, as when the salt has changed. */
  skipped: number;
  /** Every hash that has a ciphertext was checked. */
  complete: boolean;
  /** What the result does and does not show. */
  proves: string;
}

export interface VerifyResult extends Verdict {
  knownAccounts: number;
  next: string;
}

/** Decrypts again, and checks the stored hashes with the reference implementation of argon2. */
export async function verify(options: VerifyOptions): Promise<VerifyResult> {
  const { sample } = parseOptions(
    z.object({
      sample: z.union([z.int().min(1).max(1_000_000), z.literal('all')], 'must be 1 to 1,000,000').optional(),
    }),
    options,
  );
  return withMigration(options, (migration) => {
    requirePhase(migration, 'verify', ['backfill', 'cutover']);
    const { db, config, phase } = migration;
    const target = targetOf(migration);
    return withKeyring(config.scheme, options, async (keyring) => {
      await refuseOtherKey(migration, target, keyring);
      const trust = await db.read((tx) => readTrust(tx, target));
      // Where the trigger may have missed a write, a hash that cannot be checked may be that of an earlier password.
      const maySkip = phase === 'cutover' && trust.untrusted.length === 0;
      const verdict = await withChecker(migration, keyring, async (checker) => {
        const found = await checkHashes(migration, target, { keyring, checker, maySkip }, sample ?? DEFAULT_SAMPLE);
        await checkKnownAccounts(migration, target, keyring, found.mismatched === 0 ? checker : undefined);
        return found;
      });

      let next = nextStep(phase, await db.read((tx) => countBacklog(tx, target), BY_INDEX));
      if (verdict.mismatched > 0) {
        next = describeRepair(migration);
      } else if (trust.broken.length > 0) {
        next = 'The trigger is, or has been, dropped or disabled. Restore it: pg-rehash prepare --repair';
      } else if (phase === 'cutover' && sample === 'all' && trust.untrusted.length > 0) {
        await db.write((tx) => markTrusted(tx, target, trust.untrusted));
      }
      return { ...verdict, knownAccounts: keyring.known.length, next };
    });
  });
}

export async function withChecker<T>(
  { config }: Migration,
  { concurrency }: Keyring,
  work: (checker: Checker) => Promise<T>,
): Promise<T> {
  const checker = await openChecker({ cost: config.argon2, concurrency });
  try {
    return await work(checker);
  } finally {
    await checker.close();
  }
}

/** A row's hash and ciphertext are read in one snapshot, so a password that changes meanwhile is no mismatch. */
export async function checkHashes(
  migration: Migration,
  target: Target,
  { keyring, checker, maySkip }: { keyring: Keyring; checker: Checker; maySkip?: boolean },
  sample: number | 'all',
): Promise<Verdict> {
  const { db } = migration;
  const keys = sample === 'all' ? undefined : await db.read((tx) => drawVerifiableKeys(tx, target, sample));
  const total = keys?.length ?? (await db.read((tx) => countVerifiable(tx, target)));
  const found = { checked: 0, mismatched: 0, mismatches: [] as Verdict['mismatches'], skipped: 0 };

  const started = performance.now();
  const timer = setInterval(() => {
    const done = found.checked + found.skipped;
    const rate = (done * 1000) / (performance.now() - started);
    migration.emit({ type: 'progress', step: 'verifying', done, total, failed: found.mismatched, rate, waiting: null });
  }, 500);
  const limit = pLimit(checker.capacity + 2 * checker.threads);
  try {
    for await (const rows of keys ? readDrawn(migration, target, keys) : readAll(migration, target)) {
      await limit.map(rows, async ({ key, source, hash }) => {
        db.signal.throwIfAborted();
        const outcome = await keyring.decrypt(source);
        if (!outcome.ok && maySkip) return void found.skipped++;
        const matches = outcome.ok && (await checker.verify(hash ?? '', outcome.password));
        found.checked++;
        if (!matches && ++found.mismatched <= LISTED_MISMATCHES) found.mismatches.push(nameKey(target.key, key));
      });
    }
  } finally {
    clearInterval(timer);
    limit.clearQueue();
  }
  const complete = (sample === 'all' || total < sample) && found.skipped === 0;
  return { ...found, complete, proves: describeProof(found, complete) };
}

export function describeRepair({ table, hash, key, phase }: Migration): string {
  const where = key.map((column) => `${column.sql} = ...`).join(' AND ');
  const unless =
    phase === 'cutover' ? ' Where the hash is the newer of the two, set the ciphertext to NULL instead.' : '';
  return (
    `Clear each wrong hash (UPDATE ${table.sql} SET ${hash.sql} = NULL WHERE ${where}).${unless} ` +
    'Then run "pg-rehash run" and "pg-rehash verify --all".'
  );
}

/** With the wrong key every hash would look wrong, and the advice to clear them would do harm. */
async function refuseOtherKey(migration: Migration, target: Target, keyring: Keyring): Promise<void> {
  const { sample, reproduced, contradicting } = await askWitnesses(migration, target, keyring);
  const [witness] = contradicting;
  if (reproduced > 0 || !witness) return;
  if (!isStoredScheme(migration.state?.scheme, migration.config.scheme)) throw notReproduced(target, witness);
  refuseBadSample(await judgeSample(keyring, sample));
}

async function* readAll({ db }: Migration, target: Target): AsyncGenerator<Row[]> {
  for (let after: Key | null = null; ; ) {
    const range = { after, last: null };
    const rows: Row[] = await db.read((tx) => readVerifiableRows(tx, target, range, BATCH_ROWS), BY_INDEX);
    after = rows.at(-1)?.key ?? null;
    if (!after) return;
    yield rows;
  }
}

async function* readDrawn({ db }: Migration, target: Target, keys: readonly Key[]): AsyncGenerator<Row[]> {
  for (let i = 0; i < keys.length; i += BATCH_ROWS) {
    const rows = await db.read((tx) => readRowsByKey(tx, target, keys.slice(i, i + BATCH_ROWS)), BY_INDEX);
    yield rows.filter((row): row is Row => row !== undefined && row.hash !== null);
  }
}

function describeProof(
  { checked, mismatched, skipped }: Omit<Verdict, 'complete' | 'proves'>,
  complete: boolean,
): string {
  if (mismatched > 0) {
    return `${formatCount(mismatched, 'hash does', 'hashes do')} not match the ciphertext under this key and scheme.`;
  }
  if (checked === 0 && skipped > 0) return 'No ciphertext could be decrypted, so nothing was checked.';
  if (checked === 0) return 'No row has both a hash and a ciphertext, so there was nothing to check.';
  // The share of wrong hashes at which a sample this clean would turn up only once in 20 draws.
  const bound = Number((100 * (1 - 0.05 ** (1 / checked))).toPrecision(2));
  const reach = complete
    ? 'Every hash matches what its ciphertext decrypts to.'
    : `With 95% confidence, fewer than ${bound}% of the hashes differ from what their ciphertext decrypts to.`;
  return `${reach} Only a known account shows that this is what users type.`;
}
