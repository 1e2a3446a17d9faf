/** A column's value: bytes for `bytea`, else its text. */
export type SourceValue = string | Uint8Array;

/** The columns of one row that its password is decrypted from. */
export interface SourceRow {
  ciphertext: SourceValue;
  salt?: SourceValue | null | undefined;
  iv?: SourceValue | null | undefined;
  /** Picks the scheme, in a table that has several. */
  format?: SourceValue | null | undefined;
}

/** A longer value in a source column is a recorded failure, and is never fetched. */
export const MAX_SOURCE_BYTES = 16_384;
