// The install script. The engine is optional, so this always exits 0, and leaves either build/engine.node or the
// reason there is none in build/unavailable.txt. CC and CFLAGS are honoured.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('.', import.meta.url));
const addon = join(folder, 'build', 'engine.node');
const reasonFile = join(folder, 'build', 'unavailable.txt');

// No -march: the sources name their own instruction sets, so an image built on one CPU runs on another.
const FLAGS = ['-std=gnu11', '-O2', '-Wall', '-Wextra', '-shared', '-fPIC', '-fvisibility=hidden'];

const words = (text = '') => text.split(/\s+/).filter(Boolean);

/** Returns the reason if it fails. */
function compile() {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    return `it is written for Linux on x64, and this is ${process.platform} on ${process.arch}`;
  }
  const sources = readdirSync(folder).filter((name) => name.endsWith('.c'));
  // Renamed into place, so that a running job never loads half a file.
  const partial = `${addon}.${process.pid}`;
  const compilers = process.env.CC?.trim() ? [process.env.CC] : ['cc', 'gcc', 'clang'];
  for (const compiler of compilers) {
    const [command, ...args] = [...words(compiler), ...FLAGS, ...words(process.env.CFLAGS), ...sources, '-o', partial];
    const { error, status, stderr } = spawnSync(command, args, { cwd: folder, encoding: 'utf8', timeout: 120_000 });
    if (error?.code === 'ENOENT') continue;
    if (stderr) process.stderr.write(stderr);
    if (status === 0) return renameSync(partial, addon);
    rmSync(partial, { force: true });
    const cause = error?.message ?? stderr.split('\n').find((line) => line.includes('error')) ?? `exit code ${status}`;
    return `${compiler} could not compile it (${cause})`;
  }
  return `no C compiler was found at install time (tried ${compilers.join(', ')})`;
}

function explain(reason) {
  console.error(`pg-rehash: the native engine was not built: ${reason}. Hashing will use @node-rs/argon2.`);
}

try {
  mkdirSync(join(folder, 'build'), { recursive: true });
  const reason = compile();
  // An addon left from older sources must not outlive a failed build.
  rmSync(reason ? addon : reasonFile, { force: true });
  if (reason) {
    writeFileSync(reasonFile, reason);
    explain(reason);
  }
} catch (error) {
  explain(error.message);
}
