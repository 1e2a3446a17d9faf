import { RehashError } from '../errors.js';
import { queryOne, type Transaction } from './database.js';

export interface Server {
  major: number;
  /** Quoted for SQL, as is `database`. */
  role: string;
  database: string;
  superuser: boolean;
  encoding: string;
}

export async function describeServer(tx: Transaction): Promise<Server> {
  const { standby, ...server } = await queryOne<Server & { standby: boolean }>(
    tx,
    `SELECT current_setting('server_version_num')::int / 10000 AS major, quote_ident(current_user) AS role,
       quote_ident(current_database()) AS database, current_setting('is_superuser')::boolean AS superuser,
       current_setting('server_encoding') AS encoding, pg_is_in_recovery() AS standby`,
  );
  if (server.major < 13) {
    throw new RehashError(
      'UNSUPPORTED_SERVER',
      `This server runs PostgreSQL ${server.major}.`,
      'Upgrade it to PostgreSQL 13 or later.',
    );
  }
  if (standby) {
    throw new RehashError('UNSUPPORTED_SERVER', 'This server is a read-only standby.', 'Connect to the primary.');
  }
  return server;
}

/** The replay lag of the slowest streaming replica, in seconds, or null when none is connected. */
export async function readReplicationLag(tx: Transaction, server: Server): Promise<number | null> {
  // A client with no replay position, such as a backup or a WAL archiver, never replays.
  const { visible, seconds } = await queryOne<{ visible: boolean; seconds: number | null }>(
    tx,
    `SELECT pg_has_role('pg_read_all_stats', 'USAGE') AS visible,
       (SELECT max(coalesce(extract(epoch FROM replay_lag), 0))::float8
        FROM pg_stat_replication WHERE replay_lsn IS NOT NULL) AS seconds`,
  );
  if (visible) return seconds;
  throw new RehashError(
    'MISSING_PRIVILEGE',
    `Role ${server.role} cannot see replication lag, so --max-lag cannot be kept.`,
    `Leave out --max-lag, or run: GRANT pg_read_all_stats TO ${server.role};`,
  );
}
