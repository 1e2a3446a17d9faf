// The second half of scripts/test-containers. The argument is a folder for the config and the key.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createCipheriv, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import argon2 from 'argon2';
import pg from 'pg';

const ROWS = 1000;
const key = randomBytes(16);
const passwordOf = (id) => `pässword-${id}`;

const [REHASH_CONFIG, REHASH_KEY_FILE] = ['rehash.json', 'key.txt'].map((name) => join(process.argv[2], name));
const columns = { ciphertext: 'password', salt: 'salt' };
writeFileSync(REHASH_CONFIG, JSON.stringify({ table: 'users', columns, scheme: { preset: 'aspnet-membership' } }));
writeFileSync(REHASH_KEY_FILE, key.toString('hex'));

const env = { ...process.env, REHASH_CONFIG, REHASH_KEY_FILE };
const execute = (program, args) => execFileSync(program, args, { env, encoding: 'utf8', stdio: 'pipe' }).trim();
const docker = (...args) => execute('docker', args);
const compose = (...args) => execute('docker-compose', ['-p', 'rehash-test', '--profile', 'workers', ...args]);
const say = (message) => console.log(`${Math.round(process.uptime())} s: ${message}`);

async function waitFor(condition) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(50)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Never true: ${condition}`);
}

async function createUsers(client) {
  await client.query('CREATE TABLE users (id int PRIMARY KEY, password text, salt text)');
  for (let id = 1; id <= ROWS; id++) {
    const salt = randomBytes(16);
    const cipher = createCipheriv('aes-128-cbc', key, Buffer.alloc(16));
    const sealed = Buffer.concat([cipher.update(salt), cipher.update(passwordOf(id), 'utf16le'), cipher.final()]);
    await client.query('INSERT INTO users VALUES ($1, $2, $3)', [
      id,
      sealed.toString('base64'),
      salt.toString('base64'),
    ]);
  }
}

function checkImage() {
  const inImage = (script) => docker('run', '--rm', '--entrypoint', 'sh', 'pg-rehash', '-c', script);
  assert.equal(inImage('id -u'), '1000');
  assert.equal(inImage('command -v cc gcc; find /opt/pg-rehash/node_modules -maxdepth 1 -name typescript'), '');
  assert.equal(inImage('ls /opt/pg-rehash/native/build'), 'engine.node');
}

async function killOneOfThree(client) {
  const column = async (sql) => (await client.query({ text: sql, rowMode: 'array' })).rows.flat();
  compose('run', '--rm', '-T', 'worker', 'prepare');
  // Paused, so that the first to start cannot finish the table alone.
  compose('run', '--rm', '-T', 'worker', 'pause');
  compose('up', '--detach', '--scale', 'worker=3');
  await waitFor(async () => (await column('SELECT host FROM rehash.workers')).length === 3);
  await client.query('UPDATE rehash.migrations SET paused = false');
  const busy = 'SELECT DISTINCT host FROM rehash.workers w JOIN rehash.claims ON worker = w.id WHERE hashed > 0';
  await waitFor(async () => (await column(busy)).length === 3);
  // A container's host name is its id.
  const [victim, ...survivors] = await column('SELECT host FROM rehash.workers');
  docker('kill', victim);
  assert.ok((await column(busy)).includes(victim), 'the killed worker left no claim');
  say('killed one of three workers, which held a claim');

  const codes = docker('wait', victim, ...survivors).split('\n');
  assert.deepEqual(codes, ['137', '0', '0']);
}

try {
  compose('build', 'worker');
  checkImage();
  say('built the image: not root, no compiler, with the native engine');
  compose('up', '--detach', 'postgres');
  const connect = () =>
    new pg.Client('postgres://postgres:postgres@127.0.0.1:54329/postgres').on('error', () => {}).connect();
  const client = await waitFor(() => connect().catch(() => undefined));
  await createUsers(client);
  await killOneOfThree(client);

  const { rows } = await client.query('SELECT id, hashed FROM users');
  await client.end();
  const verdicts = await Promise.all(rows.map(({ id, hashed }) => hashed && argon2.verify(hashed, passwordOf(id))));
  assert.equal(verdicts.filter(Boolean).length, ROWS);
  say(`all ${ROWS} hashes are right`);
} finally {
  console.log(compose('logs', '--no-color', 'worker'));
  compose('down', '--volumes', '--timeout', '1');
}
