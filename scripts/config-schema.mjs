// Writes rehash.schema.json from the config's validator: npm run schema
// Usage: node scripts/config-schema.mjs [COMPILED FOLDER] [OUTPUT FILE]
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { z } from 'zod';

const inCheckout = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const [build = inCheckout('dist'), output = inCheckout('rehash.schema.json')] = process.argv.slice(2);

const { configSchema } = await import(pathToFileURL(join(build, 'config.js')).href);
// Draft 7 is the one that every editor reads.
const { $schema, ...rules } = z.toJSONSchema(configSchema, { io: 'input', target: 'draft-7' });
writeFileSync(output, `${JSON.stringify({ $schema, title: 'rehash.json', ...rules }, null, 2)}\n`);
