/** Every code is explained in `docs/errors.md`. */
export type PgtestErrorCode =
  | 'INVALID_CONFIG'
  | 'UNREADABLE_FILE'
  | 'CONNECTION_FAILED'
  | 'SERVER_LOST'
  | 'SERVER_ERROR'
  | 'UNSUPPORTED_SERVER'
  | 'MISSING_PRIVILEGE'
  | 'EMBEDDED_SERVER_FAILED'
  | 'UNSAFE_CACHE_DIR'
  | 'INVALID_MIGRATIONS'
  | 'MIGRATION_FAILED'
  | 'SOURCE_BUSY'
  | 'NAME_TAKEN'
  | 'INVALID_EXCEPT_LIST'
  | 'RESET_FAILED'
  | 'VERIFY_FAILED'
  | 'ACQUIRE_TIMEOUT'
  | 'TIMEOUT'
  | 'LEAKED_CONNECTION'
  | 'TRANSACTION_DEADLOCK'
  | 'RELEASED'
  | 'CLOSED'

/** The one error class of this package. `code` is stable; `cause` is the driver's error, if there was one. */
export class PgtestError extends Error {
  override readonly name = 'PgtestError'
  readonly code: PgtestErrorCode

  constructor(code: PgtestErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
  }
}

/** The SQLSTATE or system error code of anything thrown. No `instanceof`: Jest has its own `Error`. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | null | undefined)?.code
}

export function messageOf(error: unknown): string {
  return (error as { message?: string } | null | undefined)?.message || codeOf(error) || String(error)
}
