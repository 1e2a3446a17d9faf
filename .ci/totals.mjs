// node .ci/totals.mjs FOLDER FAILED_STEPS: add up the vitest reports in FOLDER into one closing line.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const [folder, failedSteps] = process.argv.slice(2);
const reports = readdirSync(folder).filter((name) => name.endsWith('.json'));
const tests = reports
  .flatMap((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).testResults)
  .flatMap((file) => file.assertionResults);
const count = (status) => tests.filter((test) => test.status === status).length;
const skipped = tests.length - count('passed') - count('failed');

// A step can fail with no failed test: the linter, or a test file that does not load.
const failed = Math.max(count('failed'), Number(failedSteps));
console.log(`${count('passed')} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
