import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import argon2 from 'argon2';
import { expect, test } from 'vitest';
import { CORPUS_NAMES } from '../legacy/corpus.js';
import { createDatabase } from '../support/database.js';
import { CHEAP, createProject } from '../support/users.js';

test.each(CORPUS_NAMES)(
  '%s: init, from the key and two known accounts, and then run hash every row right',
  async (name) => {
    const set = JSON.parse(readFileSync(new URL(`../fixtures/corpus/${name}.json`, import.meta.url), 'utf8'));
    const columns = Object.keys(set.columns);
    const db = await createDatabase();
    await db.query(`CREATE TABLE accounts (id int PRIMARY KEY, ${columns.map((c) => `${c} ${set.columns[c]}`)})`);
    await db.query('INSERT INTO accounts SELECT * FROM json_populate_recordset(NULL::accounts, $1)', [
      JSON.stringify(set.rows.map(({ password: _, ...row }, id) => ({ id, ...row }))),
    ]);
    const project = createProject(db.url, {});
    const env = { REHASH_KEY: set.key };
    project.save(
      'known.json',
      [0, 1].map((id) => ({ row: { id }, password: set.rows[id].password })),
    );

    const flags = columns.map((column) => `--${column} ${column}`).join(' ');
    const found = await project.ok(`init --table accounts ${flags} --known known.json --config new.json`, env);
    expect(found.confirmed).toBe(true);
    const written = readFileSync(join(project.folder, 'new.json'), 'utf8');
    expect(written).not.toContain(set.key);
    project.save('rehash.json', { ...JSON.parse(written), argon2: CHEAP });

    expect(await project.ok('run', env)).toMatchObject({ hashed: set.rows.length, failed: 0, done: true });
    for (const { id, hashed } of await db.query('SELECT id, hashed FROM accounts')) {
      expect(await argon2.verify(hashed, set.rows[id].password), `row ${id}`).toBe(true);
    }
  },
);
