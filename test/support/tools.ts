import { spawnSync } from 'node:child_process';

/** Whether the command runs and succeeds. */
export const succeeds = (program: string, ...args: string[]) => spawnSync(program, args).status === 0;

/**
 * For `test.skipIf(lacks('php', succeeds('php', '--version')))`. A missing tool skips its tests with a warning on a
 * developer's machine. In CI it fails the file, so that no check goes quietly unrun.
 */
export function lacks(tool: string, present: boolean): boolean {
  if (present) return false;
  if (process.env.CI) throw new Error(`${tool} is not installed, and CI may not skip its tests. See .ci/run.`);
  console.warn(`Skipping the tests that need ${tool}, which is not installed.`);
  return true;
}
