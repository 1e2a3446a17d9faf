import { RehashError } from '../errors.js';
import { queryOne, type Transaction } from './database.js';
import type { Server } from './server.js';
import { cannotUseState } from './state.js';
import { relationName, TABLE_TREE, type Table } from './table.js';
import type { HashTarget } from './target.js';

/** Every row must be visible: a run over a part of the table would report a success that is none. */
export async function requireReadAccess(tx: Transaction, { role }: Server, table: Table): Promise<void> {
  const access = await queryOne<{ schema: string; usage: boolean; select: boolean; hidden: boolean }>(
    tx,
    `SELECT relnamespace::regnamespace::text AS schema, has_schema_privilege(relnamespace, 'USAGE') AS usage,
       has_table_privilege(oid, 'SELECT') AS select, row_security_active(oid) AS hidden FROM pg_class WHERE oid = $1`,
    [table.oid],
  );
  if (!access.usage || !access.select) {
    const usage = access.usage ? '' : `GRANT USAGE ON SCHEMA ${access.schema} TO ${role}; `;
    throw missing(`Role ${role} cannot read ${table.sql}.`, `${usage}GRANT SELECT ON ${table.sql} TO ${role};`);
  }
  if (access.hidden) {
    throw new RehashError(
      'ROW_SECURITY',
      `Row-level security on ${table.sql} applies to role ${role}, and could hide rows from the migration.`,
      `Use a role that bypasses it (ALTER ROLE ${role} BYPASSRLS), or the table's owner after ` +
        `ALTER TABLE ${table.sql} NO FORCE ROW LEVEL SECURITY.`,
    );
  }
}

export async function requireStateAccess(tx: Transaction, server: Server): Promise<void> {
  const { allowed } = await queryOne<{ allowed: boolean }>(
    tx,
    `SELECT bool_and(has_table_privilege('rehash.' || name, privilege)) AS allowed
     FROM unnest('{migrations,failures,workers,claims}'::text[]) name,
       unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) privilege`,
  );
  if (!allowed) throw cannotUseState(server);
}

export async function requireHashAccess(tx: Transaction, { role }: Server, { table, hash }: HashTarget): Promise<void> {
  const { allowed } = await queryOne<{ allowed: boolean }>(
    tx,
    `SELECT has_column_privilege($1::oid, $2::text, 'UPDATE') AS allowed`,
    [table.oid, hash.name],
  );
  if (!allowed) {
    throw missing(
      `Role ${role} cannot write the hash column of ${table.sql}.`,
      `GRANT UPDATE (${hash.sql}) ON ${table.sql} TO ${role};`,
    );
  }
}

export async function requireOwnership(tx: Transaction, { role }: Server, table: Table, step: string): Promise<void> {
  const [foreign] = await tx.query<{ name: string; owner: string }>(
    `SELECT ${relationName('tree.oid')} AS name, relowner::regrole::text AS owner
     FROM ${TABLE_TREE} tree JOIN pg_class USING (oid) WHERE NOT pg_has_role(relowner, 'USAGE') ORDER BY level LIMIT 1`,
    [table.oid],
  );
  if (!foreign) return;
  throw new RehashError(
    'MISSING_PRIVILEGE',
    `${step} alters ${foreign.name}, which only its owner, ${foreign.owner}, may do.`,
    `Run "pg-rehash ${step}" as ${foreign.owner}, or run: GRANT ${foreign.owner} TO ${role};`,
  );
}

/** For the state schema, the trigger function in it, and the index, which lives in the table's schema. */
export async function requireCreateAccess(tx: Transaction, { role, database }: Server, table: Table): Promise<void> {
  const [denied] = await tx.query<{ object: string }>(
    `SELECT 'SCHEMA ' || quote_ident(nspname) AS object FROM pg_namespace
     WHERE (nspname = 'rehash' OR oid IN (SELECT relnamespace FROM ${TABLE_TREE} tree JOIN pg_class USING (oid)))
       AND NOT has_schema_privilege(oid, 'CREATE')
     UNION ALL
     SELECT 'DATABASE ' || $2 WHERE to_regnamespace('rehash') IS NULL
       AND NOT has_database_privilege(current_database(), 'CREATE')`,
    [table.oid, database],
  );
  if (denied) {
    throw missing(
      `Role ${role} cannot create what the migration needs in ${denied.object.replace(/^\w+/, (kind) => kind.toLowerCase())}.`,
      `GRANT CREATE ON ${denied.object} TO ${role};`,
    );
  }
}

function missing(message: string, grant: string): RehashError {
  return new RehashError('MISSING_PRIVILEGE', message, `Run: ${grant}`);
}
