// Many workers on one table, with cheap hashes: what they cost the database. Reads /proc, so it needs Linux.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { printTable, whole } from './report.mjs';
import { CHEAP, withServer } from './setup.mjs';

/** About what two cores hash at the default cost. It makes a cheap worker ask of Postgres what a real one does. */
const REAL_PACE = 400;
const FLEETS = [[1], [4], [16], [32], [16, REAL_PACE]];

export function benchFleet({ rows = 300_000 }) {
  const settings = { shared_preload_libraries: 'pg_stat_statements', 'pg_stat_statements.track_utility': 'off' };
  return withServer(settings, async (server) => {
    await server.query('CREATE EXTENSION pg_stat_statements');
    const lines = [];
    for (const [i, [workers, pace]] of FLEETS.entries()) {
      console.error(`${workers} workers`);
      lines.push(await measure(server, `users_${i}`, rows, workers, pace));
    }
    printTable(`Workers on ${whole(rows)} rows.`, [
      ['Workers', 'Rows/s', 'Smallest share', 'Hashed twice', 'Statements per 1,000 rows', 'Postgres CPU, µs a row'],
      ...lines,
    ]);
  });
}

async function measure({ createUsers, query, dataDir }, table, rows, workers, pace) {
  const cli = await createUsers(table, rows, CHEAP);
  await cli('prepare');
  // Paused until all are up, so that start-up is not counted.
  await cli('pause');
  const command = `run --concurrency 1${pace ? ` --max-rate ${pace}` : ''}`;
  const running = Promise.all(Array.from({ length: workers }, () => cli(command)));
  const live = 'SELECT FROM rehash.workers WHERE lease_until > now()';
  while ((await query(live)).length < workers) await Promise.race([sleep(200), running]);

  await query('SELECT pg_stat_statements_reset(); UPDATE rehash.migrations SET paused = false');
  const [started, cpuBefore] = [performance.now(), serverCpuSeconds(dataDir)];
  const results = await running;
  const [seconds, cpu] = [(performance.now() - started) / 1000, serverCpuSeconds(dataDir) - cpuBefore];
  // Every row that a worker hashes comes from the one statement that reads pending rows with their ciphertext.
  const [{ statements, read }] = await query(
    `SELECT sum(calls) AS statements, sum(rows) FILTER (WHERE query ~ 'AS oversized.*NULLS FIRST') AS read
     FROM pg_stat_statements WHERE query !~ 'set_config|pg_backend_pid'`,
  );
  if (!(read >= rows)) throw new Error('The statement that reads pending rows was not found');
  await query(`DROP TABLE ${table}`);
  return [
    pace ? `${workers}, at ${pace} rows/s each` : workers,
    whole(rows / seconds),
    whole(Math.min(...results.map(({ hashed }) => hashed))),
    read - rows,
    ((1000 * statements) / rows).toFixed(1),
    whole((cpu * 1e6) / rows),
  ];
}

/** Of the postmaster, its live children and those that have ended. */
function serverCpuSeconds(dataDir) {
  const [pid] = readFileSync(join(dataDir, 'postmaster.pid'), 'utf8').split('\n');
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  const ticks = (each) => {
    const fields = readFileSync(`/proc/${each}/stat`, 'utf8').split(') ')[1].split(' ');
    return fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0);
  };
  try {
    return [pid, ...children].reduce((sum, each) => sum + ticks(each), 0) / 100;
  } catch (error) {
    // A backend ended between the listing and the reading.
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return serverCpuSeconds(dataDir);
    throw error;
  }
}
