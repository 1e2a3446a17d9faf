// Runs the cases of identity.test.ts in a process of their own, where a sanitizer's runtime can be preloaded.
// Run from a built installation: node drive-addon.mjs ENGINE CASES_FILE
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const [engine, casesFile] = process.argv.slice(2);
const { openNative } = await import(pathToFileURL(resolve('dist/hash/native.js')));
const addon = createRequire(import.meta.url)(resolve('native/build/engine.node'));

function run({ cost, inputs, release, raw }) {
  if (raw) {
    const args = raw.map((arg) => (arg?.hex === undefined ? arg : Uint8Array.from(Buffer.from(arg.hex, 'hex'))));
    try {
      addon.fill(engine === 'native-avx512' ? 512 : 256, ...args);
      return Buffer.from(args.at(-1)).toString('hex');
    } catch (error) {
      return `refused: ${error.message}`;
    }
  }
  const native = openNative(engine, cost);
  if (release) native.release();
  const tags = native.computeTags(inputs.map(({ password, salt }) => ({ password, salt: Buffer.from(salt, 'hex') })));
  return tags.map((tag) => tag.toString('hex'));
}

console.log(JSON.stringify(JSON.parse(readFileSync(casesFile, 'utf8')).map(run)));
