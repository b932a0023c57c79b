/** Every code is explained in `docs/troubleshooting.md`. */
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
  | 'OTHER_DATABASE'
  | 'WEB_SERVER_FAILED'
  | 'TRANSACTION_DEADLOCK'
  | 'RELEASED'
  | 'CLOSED'

const LONGEST_LINE = 4000
const TOO_MANY_FILES =
  'too many files are open. Raise the limit, as with ulimit -n 4096, or lower the max option'

/** The one error class of this package. `code` is stable; `cause` is the driver's error, if there was one. */
export class PgtestError extends Error {
  override readonly name = 'PgtestError'
  readonly code: PgtestErrorCode

  constructor(code: PgtestErrorCode, message: string, cause?: unknown) {
    super(message.split('\n').map(shortened).join('\n'), cause === undefined ? undefined : { cause })
    this.code = code
  }
}

/** The SQLSTATE or system error code of anything thrown. No `instanceof`: Jest has its own `Error`. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | null | undefined)?.code
}

export function messageOf(error: unknown): string {
  const text = (error as { message?: string } | null | undefined)?.message || codeOf(error) || String(error)
  // It can strike any call that opens a file or a socket, and Node's own words give no remedy.
  return codeOf(error) === 'EMFILE' ? `${TOO_MANY_FILES} (${text})` : text
}

/** A message may quote a value of any length. Both ends stay, since one names the cause and the other the remedy. */
function shortened(line: string): string {
  return line.length > LONGEST_LINE
    ? `${line.slice(0, LONGEST_LINE / 2)}…${line.slice(-LONGEST_LINE / 2)}`
    : line
}
