import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../src/demo/cluster.js';
import { createServerFolder, handOver } from '../../src/demo/server-folder.js';
import { changeUrl } from './database.js';
import { onFinish } from './finish.js';
import { startProcess } from './process.js';
import { succeeds } from './tools.js';

// Debian keeps it off an ordinary user's PATH.
const program = () => ['pgbouncer', '/usr/sbin/pgbouncer'].find((path) => succeeds(path, '--version'));

export const hasPgBouncer = () => program() !== undefined;

/**
 * A real PgBouncer in transaction mode, in front of the database at `url` and for its user.
 * It hands out its server connections in turn, so that code which leans on session state fails soon.
 */
export async function startPgBouncer(url: string, settings: Record<string, string> = {}) {
  const target = new URL(url);
  // Like Postgres, it refuses to run as root.
  const { folder, owner } = await createServerFolder();
  onFinish(() => rmSync(folder, { recursive: true, force: true }));
  const port = await freePort();
  const lines = Object.entries({
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    auth_type: 'scram-sha-256',
    auth_file: join(folder, 'users.txt'),
    pool_mode: 'transaction',
    server_round_robin: 1,
    ...settings,
  }).map(([name, value]) => `${name} = ${value}`);
  const host = target.hostname === 'localhost' ? '127.0.0.1' : target.hostname;
  const config = ['[databases]', `* = host=${host} port=${target.port}`, '[pgbouncer]', ...lines, ''];
  writeFileSync(join(folder, 'pgbouncer.ini'), config.join('\n'));
  writeFileSync(join(folder, 'users.txt'), `"${target.username}" "${target.password}"\n`);
  handOver(folder, owner);

  const bouncer = startProcess(program(), ['pgbouncer.ini'], { cwd: folder, ...owner });
  await bouncer.waitForStderr('process up');
  return { url: changeUrl(url, { hostname: '127.0.0.1', port }), port, log: bouncer.stderr };
}
