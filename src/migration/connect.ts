import { setMaxListeners } from 'node:events';
import { Database } from '../postgres/database.js';
import { openPool } from '../postgres/open-pool.js';
import { describeServer, type Server } from '../postgres/server.js';
import type { ConnectionOptions, RehashEvent } from './options.js';

export interface Connected {
  db: Database;
  server: Server;
  emit(event: RehashEvent): void;
  info(message: string): void;
  warn(message: string): void;
}

/** Connects, runs `work`, and closes the pool unless it is the caller's. */
export async function withConnection<T>(
  options: ConnectionOptions,
  work: (connected: Connected) => Promise<T>,
): Promise<T> {
  const { database, onEvent } = options;
  const emit = (event: RehashEvent): void => onEvent?.(event);
  const warn = (message: string): void => emit({ type: 'warning', message });
  const signal = AbortSignal.any(options.signal ? [options.signal] : []);
  setMaxListeners(0, signal);

  const pool = typeof database === 'object' ? database : openPool(database);
  // An idle connection that is lost would otherwise end the process. The pool replaces it.
  const ignore = (): void => {};
  pool.on('error', ignore);
  try {
    const first = new Database(pool, { signal, onRetry: warn, retry: false, schemas: [] });
    const server = await first.read(describeServer);
    const info = (message: string): void => emit({ type: 'info', message });
    return await work({ db: first.with({ retry: true }), server, emit, info, warn });
  } finally {
    // Not awaited: on a silent network, a goodbye is never answered.
    if (pool !== database) pool.end().catch(ignore);
    else pool.off('error', ignore);
  }
}
