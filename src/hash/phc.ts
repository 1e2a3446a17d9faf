import type { Cost } from './cost.js';

export const SALT_BYTES = 16;
export const TAG_BYTES = 32;

export interface ParsedHash {
  variant: 'argon2d' | 'argon2i' | 'argon2id';
  version: 16 | 19;
  cost: Cost;
  salt: Buffer;
  tag: Buffer;
}

const toBase64 = (bytes: Buffer) => bytes.toString('base64').replace(/=+$/, '');

/** The parameters are in the order m, t, p: other languages reject any other. */
export function formatHash(cost: Cost, salt: Buffer, tag: Buffer): string {
  const parameters = `m=${cost.memoryCost},t=${cost.timeCost},p=${cost.parallelism}`;
  return `$argon2id$v=19$${parameters}$${toBase64(salt)}$${toBase64(tag)}`;
}

// At least 8 bytes of salt and 4 of tag, as the reference implementation demands.
const PHC_STRING =
  /^\$(argon2(?:id|i|d))(?:\$v=(16|19))?\$((?:[mtp]=[1-9]\d{0,9},?){3})\$([A-Za-z0-9+/]{11,1366})\$([A-Za-z0-9+/]{6,1366})$/;

/** Reads any argon2 PHC string, with its parameters in any order: `argon2` 0.45.0 wrote m, p, t. */
export function parseHash(hash: string): ParsedHash | undefined {
  const match = typeof hash === 'string' ? PHC_STRING.exec(hash) : null;
  if (!match) return undefined;
  const [, variant, version, parameters = '', saltText = '', tagText = ''] = match;
  const pairs = parameters.split(',').map((pair) => [pair[0], Number(pair.slice(2))]);
  const { m, t, p } = Object.fromEntries(pairs);
  if (pairs.length !== 3 || !m || !t || !p) return undefined;
  const salt = Buffer.from(saltText, 'base64');
  const tag = Buffer.from(tagText, 'base64');
  // Node ignores stray bits at the end of base64, where other verifiers refuse the hash.
  if (toBase64(salt) !== saltText || toBase64(tag) !== tagText) return undefined;
  return {
    variant: variant as ParsedHash['variant'],
    version: version === '19' ? 19 : 16,
    cost: { memoryCost: m, timeCost: t, parallelism: p },
    salt,
    tag,
  };
}
