// A process of its own that removes a cluster whose creator has died, even by `kill -9`.
// It learns of that death when its standard input closes.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Owner } from './server-folder.js';

export type Watched = { folder: string; pgCtl: string; dataDir: string; owner?: Owner };

const { folder, pgCtl, dataDir, owner }: Watched = JSON.parse(process.argv[2] ?? '');

await once(process.stdin.resume(), 'close');
// Lets a server that was just starting write the file by which pg_ctl finds it.
await sleep(1000);
spawnSync(pgCtl, ['stop', '-D', dataDir, '-m', 'immediate'], { ...owner, cwd: folder });
rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
