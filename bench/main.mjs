// npm run bench [-- --scale | --fleet | --load] [--rows N] [--rounds N]. See docs/performance.md.
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { benchFleet } from './fleet.mjs';
import { benchLoad } from './load.mjs';
import { benchScale } from './scale.mjs';
import { benchWholeJob } from './whole-job.mjs';

const [flag, text] = [{ type: 'boolean' }, { type: 'string' }];
const { values } = parseArgs({ options: { scale: flag, fleet: flag, load: flag, rows: text, rounds: text } });
const [rows, rounds] = [values.rows, values.rounds].map((value) => value && Number(value));
if ([rows, rounds].some((value) => value !== undefined && !(Number.isInteger(value) && value > 0))) {
  console.error('--rows and --rounds take a whole number above 0.');
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`);
const chosen = [values.scale && benchScale, values.fleet && benchFleet, values.load && benchLoad].filter(Boolean);
for (const bench of chosen.length > 0 ? chosen : [benchWholeJob]) await bench({ rows, rounds });
