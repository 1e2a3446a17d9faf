/** Each error code with its exit code. 1: operational failure. 2: refused, nothing changed. 3: rows need attention. */
export const EXIT_CODES = {
  CONNECTION_FAILED: 1,
  DATABASE_ERROR: 1,
  LOCK_TIMEOUT: 1,
  ENGINE_MISMATCH: 1,
  SCRUB_INCOMPLETE: 1,
  DEMO_FAILED: 1,
  STOPPED: 1,
  INTERNAL: 1,

  BAD_USAGE: 2,
  BAD_CONFIG: 2,
  BAD_FILE: 2,
  BAD_KEY: 2,
  NOT_CONFIRMED: 2,
  NO_SUCH_TABLE: 2,
  NO_SUCH_COLUMN: 2,
  UNSUPPORTED_SERVER: 2,
  UNSUPPORTED_TABLE: 2,
  UNSUPPORTED_COLUMN: 2,
  MISSING_PRIVILEGE: 2,
  ROW_SECURITY: 2,
  TABLE_TRIGGERS: 2,
  NEEDS_DIRECT_CONNECTION: 2,
  MISSING_TOOL: 2,
  ENGINE_UNAVAILABLE: 2,
  WRONG_KEY_OR_SCHEME: 2,
  KNOWN_ACCOUNT: 2,
  SCHEME_NOT_FOUND: 2,
  SCHEME_AMBIGUOUS: 2,
  NOT_ENCRYPTED: 2,
  CONFIG_CHANGED: 2,
  STATE_TOO_NEW: 2,
  WRONG_PHASE: 2,
  TRIGGER_BROKEN: 2,
  ROWS_WITHOUT_HASH: 2,
  ROWS_WITHOUT_CIPHERTEXT: 2,
  DEPENDENT_OBJECTS: 2,
  UNPROVEN_HASHES: 2,
  OLD_SNAPSHOT: 2,

  DECRYPTION_FAILED: 3,
} as const;

export type ErrorCode = keyof typeof EXIT_CODES;

/** The one error type. Neither `message` nor `hint` ever holds a key, a password or a ciphertext. */
export class RehashError extends Error {
  override readonly name = 'RehashError';

  /**
   * @param message The cause, in the user's words.
   * @param hint What to do next.
   */
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}
