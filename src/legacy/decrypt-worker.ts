import { parentPort } from 'node:worker_threads';
import type { SourceRow } from '../source-row.js';
import type { Recipe } from './recipe.js';
import { openRowReader } from './row-reader.js';

export interface DecryptTask {
  recipe: Recipe;
  key: string;
  row: SourceRow;
}

parentPort?.on('message', async ({ recipe, key, row }: DecryptTask) => {
  const read = await openRowReader(recipe, key);
  parentPort?.postMessage(await read(row));
});
