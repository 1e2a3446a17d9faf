import { readFileSync } from 'node:fs';

const saltInKey = (saltEncoding) => ({ keySalt: 'column', saltEncoding });
const saltAsIv = (saltEncoding) => ({ iv: 'salt', saltEncoding });
const pbkdf2Sha256 = (rounds) => ({ derivation: 'pbkdf2', digest: 'sha256', rounds });

/** The scheme of each set in test/fixtures/corpus, written from its `layout`. */
export const CORPUS_SCHEMES = {
  'aspnet-membership': { preset: 'aspnet-membership' },
  'aspnet-membership-3des': { preset: 'aspnet-membership', cipher: 'des-ede3-cbc' },
  'attr-encrypted': { preset: 'attr-encrypted' },
  cryptojs: { preset: 'cryptojs' },
  'dotnet-derive-bytes': {
    cipher: 'aes-128-cbc',
    derivation: 'password-derive-bytes',
    digest: 'sha1',
    rounds: 2,
    ...saltInKey('utf8'),
    iv: { text: 'bagqQuarE-iZBGRX' },
  },
  'dotnet-rfc2898': { preset: 'dotnet-rfc2898' },
  fernet: { preset: 'fernet' },
  'jasypt-aes256': { preset: 'jasypt-aes256' },
  'jasypt-des': { preset: 'jasypt-des' },
  'java-ecb-salt-prefix': { cipher: 'aes-128-ecb', plaintext: ['salt', 'password'], saltEncoding: 'utf8' },
  'java-gcm': { cipher: 'aes-128-gcm', ...pbkdf2Sha256(1000), ...saltInKey('base64'), iv: 'prefix' },
  'java-pbkdf2-iv-column': {
    cipher: 'aes-128-cbc',
    ...pbkdf2Sha256(10_000),
    ...saltInKey('hex'),
    iv: 'column',
    ivEncoding: 'hex',
    ciphertextEncoding: 'hex',
  },
  'java-sha1prng': { preset: 'java-sha1prng' },
  laravel: { preset: 'laravel' },
  'mono-membership': { preset: 'mono-membership' },
  'mysql-aes-encrypt': { preset: 'mysql-aes-encrypt', ...saltInKey('utf8') },
  'node-createcipher': { preset: 'node-createcipher' },
  'openssl-pbkdf2': { preset: 'openssl-pbkdf2' },
  'pgcrypto-encrypt-iv': { preset: 'pgcrypto-encrypt', ...saltAsIv('bytea') },
  'pgcrypto-pgp-sym': { preset: 'openpgp' },
  'php-ctr': { cipher: 'aes-128-ctr', ...saltAsIv('hex') },
  'php-digest-key': {
    cipher: 'aes-128-cbc',
    derivation: 'digest',
    digest: 'sha256',
    ...saltInKey('utf8'),
    iv: 'prefix',
  },
  'php-mcrypt': { cipher: 'aes-128-cbc', ...saltAsIv('utf8'), padding: 'zero' },
  'php-salt-as-iv': { cipher: 'aes-128-cbc', keyEncoding: 'hex', ...saltAsIv('base64') },
  'php-windows-1252': { cipher: 'aes-128-cbc', ...saltAsIv('base64'), textEncoding: 'windows-1252' },
};

export const CORPUS_NAMES = Object.keys(CORPUS_SCHEMES);

/** A set's key, its scheme, and its accounts with each row as the database would hand it over. */
export function corpusSet(name) {
  const set = JSON.parse(readFileSync(new URL(`../fixtures/corpus/${name}.json`, import.meta.url), 'utf8'));
  const value = (column, text) => (set.columns[column] === 'bytea' ? Buffer.from(text.slice(2), 'hex') : text);
  const accounts = set.rows.map(({ password, ...columns }) => ({
    password,
    row: Object.fromEntries(Object.entries(columns).map(([column, text]) => [column, value(column, text)])),
  }));
  return { key: set.key, scheme: CORPUS_SCHEMES[name], accounts };
}
