import { symlink } from 'node:fs/promises';
import { copyBinaries, findBinaries } from '../../src/demo/postgres-binaries.js';
import { succeeds } from './tools.js';

const DEBIAN = '/usr/lib/postgresql/15';

/** The embedded PostgreSQL under test. scripts/test-on-postgres sets the variable. */
export const installEmbedded = (path) =>
  copyBinaries(findBinaries([process.env.REHASH_TEST_POSTGRES || process.cwd()]), path);

/** Debian's PostgreSQL 15, for the extension pg_repack, which the embedded one lacks. */
export const installDebian = (path) => symlink(DEBIAN, path);

export const hasPgRepack = () => succeeds(`${DEBIAN}/bin/pg_repack`, '--version');
