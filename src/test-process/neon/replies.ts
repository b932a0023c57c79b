// The replies of Neon's proxy to a request over HTTP. The driver makes a NeonDbError with PostgreSQL's fields from a
// reply whose status is 400. For any other failure, it only quotes the status and the body.
import type { DatabaseError, QueryArrayResult } from 'pg'
import { messageOf } from '../../errors.js'

export interface Reply {
  readonly status: number
  /** JSON. */
  readonly body: string
}

const ERROR_FIELDS = [
  'detail',
  'hint',
  'position',
  'internalPosition',
  'internalQuery',
  'where',
  'table',
  'column',
  'schema',
  'dataType',
  'constraint',
  'file',
  'line',
  'routine',
] as const

const NO_SUCH_DATABASE = '3D000'
const WRONG_PASSWORD = '28P01'

/** The driver always asks for rows as arrays of PostgreSQL's own text, and then parses and shapes them itself. */
export function describeResult({ fields, rows, command, rowCount }: QueryArrayResult): object {
  return { fields, rows, command: command ?? '', rowCount, rowAsArray: true }
}

/** An error of the proxy's own. */
export function refuse(status: number, message: string): Reply {
  return describeError(status, { message })
}

export function queryFailed(error: unknown): Reply {
  return describeError(400, error as DatabaseError)
}

/** The proxy checks the password itself, and so has its own words for a wrong one. */
export function loginFailed(error: unknown, user: string | undefined): Reply {
  const { code, message } = error as DatabaseError
  if (code !== WRONG_PASSWORD)
    return describeError(code === NO_SUCH_DATABASE ? 400 : 500, error as DatabaseError)
  // The gateway may have more to say, such as that the lease has ended.
  const isPlain = message === `password authentication failed for user "${user}"`
  return refuse(400, isPlain ? `password authentication failed for user '${user}'` : message)
}

function describeError(status: number, error: Partial<DatabaseError>): Reply {
  // Only an error from PostgreSQL has a severity. The code of any other is Node's, and the proxy would have none.
  const report = error.severity ? error : {}
  const body = {
    message: messageOf(error),
    code: report.code ?? '',
    severity: report.severity ?? '',
    ...Object.fromEntries(ERROR_FIELDS.map(name => [name, report[name] ?? null])),
  }
  return { status, body: JSON.stringify(body) }
}
