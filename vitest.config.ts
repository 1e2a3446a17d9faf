import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// Worker threads and the CLI need JavaScript, so each test run compiles src/ into a folder of its own
// (test/support/build.ts), and a test's import of ../src/ loads that.
process.env.REHASH_TEST_BUILD ??= fileURLToPath(new URL(`.dist-test-${process.pid}`, import.meta.url));

export default defineConfig({
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: `${process.env.REHASH_TEST_BUILD}/` }] },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/build.ts', 'test/support/server-on-demand.ts'],
    setupFiles: ['test/support/each-file.ts'],
    server: { deps: { external: [/\.dist-test-/] } },
    // Many tests wait on a lease, a lock or a timeout, so more files than cores can run at once.
    maxWorkers: Math.min(2 * availableParallelism(), 8),
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
