import { randomBytes } from 'node:crypto';
import { RehashError } from '../errors.js';
import { type Cost, DEFAULT_COST, isComputable } from './cost.js';
import { type ComputeTag, loadNodeRs, loadReference, matches } from './libraries.js';
import { formatHash, parseHash, SALT_BYTES, TAG_BYTES } from './phc.js';

let library: Promise<ComputeTag> | undefined;

function loadLibrary(): Promise<ComputeTag> {
  library ??= loadNodeRs().catch(loadReference);
  return library;
}

/** An argon2id PHC string of the password's UTF-8 bytes, with a fresh salt. */
export async function hashPassword(password: string, settings: Partial<Cost> = {}): Promise<string> {
  if (typeof password !== 'string') {
    throw new RehashError('BAD_USAGE', 'The password to hash is not a string.', 'Pass it as the user typed it.');
  }
  const cost = {
    memoryCost: settings.memoryCost ?? DEFAULT_COST.memoryCost,
    timeCost: settings.timeCost ?? DEFAULT_COST.timeCost,
    parallelism: settings.parallelism ?? DEFAULT_COST.parallelism,
  };
  if (!isComputable(cost)) {
    throw new RehashError(
      'BAD_CONFIG',
      `The argon2 cost m=${cost.memoryCost}, t=${cost.timeCost}, p=${cost.parallelism} is out of range.`,
      'Use the "argon2" settings of your config, or leave the cost out. memoryCost is in KiB.',
    );
  }
  const computeTag = await loadLibrary();
  const salt = randomBytes(SALT_BYTES);
  const tag = await computeTag(password, { variant: 'argon2id', version: 19, cost, salt, tagBytes: TAG_BYTES });
  return formatHash(cost, salt, tag);
}

/** False, too, for a hash that is malformed or whose cost would exhaust the server. */
export async function verifyPassword(hash: string, password: string): Promise<boolean> {
  const parsed = parseHash(hash);
  if (!parsed || !isComputable(parsed.cost) || typeof password !== 'string') return false;
  return matches(await loadLibrary(), parsed, password);
}

/**
 * Whether hashing again at `cost` would be an upgrade: the hash is no current argon2id, or it took less memory, or
 * less memory times passes. More memory in fewer passes is not weaker, and lanes add no strength.
 */
export function isWeakerThan(hash: string, cost: Cost): boolean {
  const parsed = parseHash(hash);
  if (parsed?.variant !== 'argon2id' || parsed.version !== 19) return true;
  const { memoryCost, timeCost } = parsed.cost;
  return memoryCost < cost.memoryCost || memoryCost * timeCost < cost.memoryCost * cost.timeCost;
}
