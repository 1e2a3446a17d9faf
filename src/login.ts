/// <reference types="node" preserve="true" />
import { createHash, timingSafeEqual } from 'node:crypto';
import { RehashError } from './errors.js';
import { isComputable } from './hash/cost.js';
import { parseHash } from './hash/phc.js';
import { hashPassword, isWeakerThan, verifyPassword } from './hash/single.js';
import { openDecryptor } from './legacy/decryptor.js';
import { readHash, readSource } from './login/row.js';
import { type LoginConfig, parseLoginConfig, parseLoginKeys } from './login/settings.js';

export type { LoginConfig };

export interface LoginOptions {
  /** The old application's key, or several. Leave it out once no row needs its ciphertext. */
  key?: string | readonly string[] | undefined;
  /** Where the path of a scheme's module starts from. By default the working directory. */
  baseDir?: string | undefined;
}

export interface Login {
  /**
   * Whether `password` is the row's: by its hash if it has one, otherwise by its ciphertext. Pass no row for an unknown
   * user. It rejects only for a mistake in the application, such as a SELECT that leaves out a column.
   */
  verify(row: object | null | undefined, password: unknown): Promise<boolean>;
  /** The value to store in the hash column, from cutover on. */
  hash(password: string): Promise<string>;
  /** Whether the row has a hash that is weaker than the config's `argon2` settings. */
  needsRehash(row: object | null | undefined): Promise<boolean>;
}

/** Call it once, when the application starts. It rejects a bad config, and a key that cannot fit the scheme. */
export async function createLogin(config: LoginConfig = {}, options: LoginOptions = {}): Promise<Login> {
  const keys = parseLoginKeys(options.key);
  const { columns, scheme, argon2 } = parseLoginConfig(config, keys.length > 0);
  const decryptor = scheme && (await openDecryptor(scheme, keys, { baseDir: options.baseDir }));

  async function matchesCiphertext(row: object, password: string): Promise<boolean> {
    const source = readSource(row, columns, { required: decryptor !== undefined });
    if (!source) return false;
    if (!decryptor) throw keyStillNeeded();
    const outcome = await decryptor.decrypt(source);
    return outcome.ok && timingSafeEqual(digest(outcome.password), digest(password));
  }

  return {
    async verify(row, password) {
      const hash = row ? readHash(row, columns.hash) : null;
      if (typeof password !== 'string') return false;
      if (hash !== null && isUsable(hash)) return verifyPassword(hash, password);
      // Thrown away: the time taken must not tell an unknown user, or one without a hash, from the others.
      await hashPassword(password, argon2);
      // An unusable hash still overrides the ciphertext, which may be of a replaced password.
      return row && hash === null ? matchesCiphertext(row, password) : false;
    },
    hash: (password) => hashPassword(password, argon2),
    async needsRehash(row) {
      const hash = row ? readHash(row, columns.hash) : null;
      return hash !== null && isUsable(hash) && isWeakerThan(hash, argon2);
    },
  };
}

function isUsable(hash: string): boolean {
  const parsed = parseHash(hash);
  return parsed !== undefined && isComputable(parsed.cost);
}

/** Of equal length whatever the password's, as `timingSafeEqual` needs. */
function digest(password: string): Buffer {
  return createHash('sha256').update(password).digest();
}

function keyStillNeeded(): RehashError {
  return new RehashError(
    'BAD_KEY',
    'This row has a ciphertext and no hash, and the login helper was given no key.',
    'Pass { key } to createLogin until "pg-rehash status" shows no pending row. See docs/application.md.',
  );
}
