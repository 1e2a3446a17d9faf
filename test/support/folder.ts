import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onFinish } from './finish.js';

/** The path of an empty folder that goes when the test finishes. */
export function createFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'rehash-test-')));
  onFinish(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
