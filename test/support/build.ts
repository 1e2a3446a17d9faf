import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';

export default function build() {
  const folder = process.env.REHASH_TEST_BUILD;
  // Types are `npm run typecheck`'s job.
  execFileSync('npx', ['tsc', '--noCheck', '--declaration', 'false', '--outDir', folder], { stdio: 'inherit' });
  return () => rmSync(folder, { recursive: true, force: true });
}
