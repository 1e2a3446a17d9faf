// Hashes a second, with no database: bare @node-rs/argon2 and each engine. Reads dist/, so build first.
//   node bench/engines.mjs [--rounds 5] [--seconds 2]
import { execFile } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { DEFAULT_COST } from '../dist/hash/cost.js';
import { openHasher } from '../dist/hash/hasher.js';
import { readMachine } from '../dist/hash/machine.js';

export const ENGINES = ['native-avx512', 'native-avx2', 'node-rs', 'argon2'];

/** Keeps calls in flight for `seconds`, and counts them all over the time until the last one ends. */
export async function measureRate(hash, inFlight, seconds) {
  const start = performance.now();
  let count = 0;
  async function keepHashing() {
    while (performance.now() - start < seconds * 1000) await hash(`password number ${count++}`);
  }
  await Promise.all(Array.from({ length: inFlight }, keepHashing));
  return count / ((performance.now() - start) / 1000);
}

/** The library's own async `hash`, warmed up, in a process whose libuv pool has a thread per core. */
export async function bareNodeRsRate({ cost = DEFAULT_COST, seconds = 2, threads = readMachine().cores } = {}) {
  const script = `
    import { hash } from '@node-rs/argon2';
    const { measureRate } = await import(${JSON.stringify(import.meta.url)});
    const measure = (seconds) => measureRate((text) => hash(text, ${JSON.stringify(cost)}), ${4 * threads}, seconds);
    await measure(0.1);
    console.log(JSON.stringify(await measure(${seconds})));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '--eval', script], {
    cwd: fileURLToPath(new URL('.', import.meta.url)),
    env: { ...process.env, UV_THREADPOOL_SIZE: String(threads) },
  });
  return Number(stdout);
}

/** With spot checks, without start-up. Undefined if the engine cannot run here. */
export async function engineRate(engine, { cost = DEFAULT_COST, seconds = 2, threads } = {}) {
  let hasher;
  try {
    hasher = await openHasher({ cost, engine, concurrency: threads });
    return await measureRate(hasher.hash, hasher.capacity, seconds);
  } catch (error) {
    if (error.code === 'ENGINE_UNAVAILABLE') return undefined;
    throw error;
  } finally {
    await hasher?.close();
  }
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Medians. A ratio is taken within its round, so that a machine's slow minutes hit both sides of it. */
export async function compareEngines({ rounds = 5, ...options } = {}) {
  const bare = [];
  const rates = new Map(ENGINES.map((engine) => [engine, []]));
  for (let round = 0; round < rounds; round++) {
    bare.push(await bareNodeRsRate(options));
    for (const [engine, measured] of rates) measured.push(await engineRate(engine, options));
  }
  return [['bare @node-rs/argon2', bare], ...rates]
    .filter(([, measured]) => !measured.includes(undefined))
    .map(([name, measured]) => ({
      name,
      rate: median(measured),
      ratio: median(measured.map((rate, round) => rate / bare[round])),
    }));
}

async function printTable() {
  const { values } = parseArgs({ options: { rounds: { type: 'string' }, seconds: { type: 'string' } } });
  const rounds = Number(values.rounds ?? 5);
  const seconds = Number(values.seconds ?? 2);
  if (!Number.isInteger(rounds) || rounds < 1 || !(seconds > 0)) {
    console.error('--rounds takes a whole number, and --seconds any number, both above 0.');
    process.exit(2);
  }
  const { memoryCost, timeCost, parallelism } = DEFAULT_COST;
  console.log(`${readMachine().cores} cores of ${cpus()[0]?.model}, m=${memoryCost}, t=${timeCost}, p=${parallelism}`);
  console.log(`Median of ${rounds} interleaved rounds of ${seconds} s\n`);
  const rows = await compareEngines({ rounds, seconds });
  const print = (name, rate, ratio) => console.log(name.padEnd(22) + rate.padStart(10) + ratio.padStart(8));
  print('Engine', 'Hashes/s', 'Ratio');
  for (const { name, rate, ratio } of rows) print(name, rate.toFixed(0), ratio.toFixed(2));
  const missing = ENGINES.filter((engine) => !rows.some(({ name }) => name === engine));
  if (missing.length > 0) console.log(`\nCannot run here: ${missing.join(', ')}`);
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) await printTable();
