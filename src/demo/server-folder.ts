import { execFileSync } from 'node:child_process';
import { realpathSync, statSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { RehashError } from '../errors.js';

export type Owner = { uid: number; gid: number };

/** A private temporary folder and who must run the server in it: Postgres refuses root, so for root that is `nobody`. */
export async function createServerFolder(): Promise<{ folder: string; owner?: Owner }> {
  const owner = process.getuid?.() === 0 ? nobody() : undefined;
  const parent = owner && !anyoneCanEnter(realpathSync(tmpdir())) ? '/tmp' : tmpdir();
  return { folder: await mkdtemp(join(parent, 'pg-rehash-')), owner };
}

/** Give the filled folder to its owner. Until then only root can enter it, so no one can redirect root's writes. */
export function handOver(folder: string, owner: Owner | undefined): void {
  if (owner) execFileSync('chown', ['-hR', `${owner.uid}:${owner.gid}`, folder]);
}

function nobody(): Owner {
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8', stdio: 'pipe' }));
  try {
    return { uid: id('-u'), gid: id('-g') };
  } catch {
    throw new RehashError(
      'DEMO_FAILED',
      'PostgreSQL does not run as root, and this machine has no user "nobody" to run it.',
      'Run the demo as an ordinary user, or give it a server with --database-url.',
    );
  }
}

function anyoneCanEnter(folder: string): boolean {
  return (statSync(folder).mode & 0o001) !== 0 && (folder === '/' || anyoneCanEnter(dirname(folder)));
}
