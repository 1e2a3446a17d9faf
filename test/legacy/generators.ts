import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { encrypt } from '../../src/legacy/encrypt.js';

const pick = (...values) => fc.constantFrom(...values);
const KEY_BYTES = { 'aes-128': 16, 'aes-192': 24, 'aes-256': 32, 'des-ede3': 24, 'des-ede': 16, des: 8 };

/** Bytes that look random, but are the same on every run. */
export function seededBytes(seed, length) {
  return createHash('shake256', { outputLength: length }).update(String(seed)).digest();
}

export function seededText(seed, length) {
  return seededBytes(seed, length).toString('base64').slice(0, length);
}

function spelledKey(seed, encoding, length) {
  if (encoding === 'hex' || encoding === 'base64') return seededBytes(seed, length).toString(encoding);
  return seededText(seed, encoding === 'utf16le' ? Math.ceil(length / 2) : length);
}

const parts = fc.record({
  seed: fc.nat(),
  algorithm: pick('aes-128', 'aes-256', ...Object.keys(KEY_BYTES)),
  mode: pick('cbc', 'cbc', 'cbc', 'ecb', 'ctr', 'cfb', 'cfb8', 'ofb', 'gcm'),
  keyEncoding: pick('utf8', 'utf8', 'hex', 'base64', 'utf16le'),
  keyLength: fc.integer({ min: 10, max: 40 }),
  derivation: pick(
    {},
    { derivation: 'zero-extend-or-cut' },
    { derivation: 'xor-fold' },
    { derivation: 'digest', digest: 'sha256' },
    { derivation: 'digest', digest: 'md5' },
    { derivation: 'hex-digest', digest: 'sha1' },
    { derivation: 'upper-hex-digest', digest: 'md5' },
    { derivation: 'evp-bytes-to-key', digest: 'sha256' },
    { derivation: 'password-derive-bytes', digest: 'sha1', rounds: 2 },
    { derivation: 'pbkdf2', digest: 'sha256', rounds: 1000 },
  ),
  keySalt: pick(
    {},
    { keySalt: 'column' },
    { keySalt: 'column' },
    { keySalt: 'prefix', saltBytes: 8 },
    { keySalt: 'openssl-header' },
  ),
  saltFirst: fc.boolean(),
  saltEncoding: pick('utf8', 'hex', 'base64', 'bytea'),
  iv: pick('zero', 'salt', 'column', 'prefix', 'suffix', 'derived', 'key', 'cipher-key', 'fixed'),
  ivEncoding: pick('utf8', 'hex', 'base64', 'bytea'),
  padding: pick('pkcs7', 'pkcs7', 'zero', 'ansi-x923', 'iso-7816', 'iso-10126'),
  plaintext: pick(['password'], ['password'], ['salt', 'password'], ['password', 'salt']),
  textEncoding: pick('utf8', 'utf16le', 'windows-1252'),
  ciphertextEncoding: pick('base64', 'base64url', 'base64-unpadded', 'double-base64', 'hex', 'bytea'),
});

function assemble({ seed, algorithm, keyEncoding, derivation, plaintext, textEncoding, ciphertextEncoding, ...drawn }) {
  const aes = algorithm.startsWith('aes');
  const mode = aes || !['ctr', 'gcm'].includes(drawn.mode) ? drawn.mode : 'cbc';
  const scheme = {
    cipher: `${algorithm}-${mode}`,
    keyEncoding,
    ...derivation,
    plaintext,
    textEncoding,
    ciphertextEncoding,
  };
  if (derivation.derivation) Object.assign(scheme, drawn.keySalt);
  if (scheme.keySalt && /digest|cut|fold/.test(scheme.derivation)) scheme.saltFirst = drawn.saltFirst;
  if (mode === 'cbc' || mode === 'ecb') scheme.padding = drawn.padding;
  if (mode !== 'ecb') {
    const ivBytes = mode === 'gcm' ? 12 : aes ? 16 : 8;
    scheme.iv = drawn.iv === 'fixed' ? { hex: seededBytes(`iv ${seed}`, ivBytes).toString('hex') } : drawn.iv;
  }
  if (scheme.iv === 'column') scheme.ivEncoding = drawn.ivEncoding;
  if (scheme.iv === 'salt' || scheme.keySalt === 'column' || plaintext.includes('salt')) {
    scheme.saltEncoding = drawn.saltEncoding;
  }
  const length = derivation.derivation ? drawn.keyLength : KEY_BYTES[algorithm];
  return {
    scheme,
    key: spelledKey(seed, keyEncoding, length),
    wrongKey: spelledKey(`not ${seed}`, keyEncoding, length),
  };
}

/** A valid scheme put together from parts, a key for it, and another of the same shape. */
export const schemes = parts.map(assemble);

/** Any password that the encoding can hold. */
export function passwordsIn(textEncoding) {
  const unit = textEncoding === 'windows-1252' ? pick(...'aZ9 \t~é€Ÿÿ“') : 'grapheme';
  return fc.string({ unit, minLength: 1, maxLength: 40 });
}

/** The first two are the known accounts: ASCII, one short and one of several blocks. */
export function tablePasswords(prefix = 'row') {
  return [
    `Harbor-${seededText(prefix, 5)}`,
    `a longer phrase ${seededText(prefix, 8)}`,
    'pässwörd€',
    'señor-café',
    ' spaces ',
    'x',
    ...Array.from({ length: 24 }, (_, index) => seededText(`${prefix} ${index}`, 5 + index)),
  ];
}

export function encryptTable(scheme, key, passwords = tablePasswords()) {
  return Promise.all(passwords.map(async (password) => ({ password, row: await encrypt(password, { scheme, key }) })));
}
