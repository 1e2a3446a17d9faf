import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createFolder } from '../support/folder.js';

/** The first code block of that language in a page of docs/. */
export function snippetOf(page: string, language: string): string {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');
  return new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(text)[1];
}

/** A folder with these files, in which `pg-rehash` is the code under test. */
export function createConsumer(files: Record<string, string>): string {
  const folder = createFolder();
  const installed = join(folder, 'node_modules', 'pg-rehash');
  mkdirSync(installed, { recursive: true });
  writeFileSync(join(installed, 'package.json'), readFileSync(new URL('../../package.json', import.meta.url)));
  symlinkSync(process.env.REHASH_TEST_BUILD, join(installed, 'dist'));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}
