import { findBinaries } from '../../src/demo/postgres-binaries.js';

/** The embedded PostgreSQL under test. scripts/test-on-postgres sets the variable. */
export const embeddedBinaries = () => findBinaries([process.env.REHASH_TEST_POSTGRES ?? process.cwd()]);
