// Runs one of `neon()`'s requests, by the rules of Neon's proxy (`proxy/src/serverless` in neondatabase/neon).
//
// A request is one statement, or a list of them that share a transaction. The proxy clears a session after each
// request, so here each has a connection of its own. That also leaves nothing open for the test to close.
import { Client, Connection, type QueryArrayConfig } from 'pg'
import { turn } from '../../shared/support/time.js'
import { attachAs } from '../supervisor/attach-database.js'
import { describeResult, loginFailed, queryFailed, type Reply, refuse } from './replies.js'

export interface SqlRequest {
  readonly url: string
  readonly headers: Headers
  readonly body: string
  readonly signal?: AbortSignal
}

interface Statement {
  readonly query: string
  readonly params?: (string | null)[]
}

/** The limit that Neon's documentation gives, for a request and for a response. */
const MOST_BYTES = 64 * 1024 * 1024
const ISOLATION_LEVELS = new Map([
  ['ReadUncommitted', 'READ UNCOMMITTED'],
  ['ReadCommitted', 'READ COMMITTED'],
  ['RepeatableRead', 'REPEATABLE READ'],
  ['Serializable', 'SERIALIZABLE'],
])
const AS_TEXT = { getTypeParser: () => (text: string) => text }
const NO_TOKENS =
  "pgtest-supervisor cannot check neon()'s authToken, and without it the query would have all the rights of the URL's " +
  'user. Leave authToken out in tests.'

/** As `fetch` does, it rejects only if the request is aborted. */
export async function answer(request: SqlRequest): Promise<Reply> {
  const { url, headers, body, signal } = request
  if (headers.has('authorization')) return refuse(400, NO_TOKENS)
  if (Buffer.byteLength(body) > MOST_BYTES)
    return refuse(413, `request is too large (max is ${MOST_BYTES} bytes)`)
  const begin = beginStatement(headers)
  if (!begin) return refuse(400, 'invalid isolation level')

  let client: Client | undefined
  try {
    client = new Client({ connectionString: await withPort(url), types: AS_TEXT })
    // A lost connection also fails the query that is running, and is reported there.
    await client.on('error', () => {}).connect()
  } catch (error) {
    await client?.end()
    return loginFailed(error, client?.user)
  }

  const cancel = (): void => cancelQuery(client)
  signal?.addEventListener('abort', cancel)
  const reply = await run(client, request, begin).catch(queryFailed)
  signal?.removeEventListener('abort', cancel)
  // If the caller goes on to another query, that connects first. So a reset finds no gap in a chain of un-awaited queries.
  void turn().then(() => client.end())
  signal?.throwIfAborted()
  return reply
}

async function run(client: Client, { body, signal }: SqlRequest, begin: string): Promise<Reply> {
  const payload: Statement | { queries: Statement[] } = JSON.parse(body)
  const execute = async ({ query, params }: Statement): Promise<object> => {
    signal?.throwIfAborted()
    // The extended protocol refuses several statements in one string, even if there are no parameters.
    const config = { text: query, values: params, rowMode: 'array', queryMode: 'extended' }
    return describeResult(await client.query(config as QueryArrayConfig))
  }
  if (!('queries' in payload)) return replyWith(await execute(payload))

  let ending = 'ROLLBACK'
  await client.query(begin)
  try {
    const results: object[] = []
    for (const statement of payload.queries) results.push(await execute(statement))
    const reply = replyWith({ results })
    if (reply.status === 200) ending = 'COMMIT'
    return reply
  } finally {
    await client.query(ending)
  }
}

function replyWith(result: object): Reply {
  const body = JSON.stringify(result)
  return Buffer.byteLength(body) > MOST_BYTES
    ? refuse(507, `response is too large (max is ${MOST_BYTES} bytes)`)
    : { status: 200, body }
}

/** Undefined if the isolation level is unknown. Only the word `true` turns an option on, and nothing turns one off. */
function beginStatement(headers: Headers): string | undefined {
  const level = headers.get('neon-batch-isolation-level')
  if (level !== null && !ISOLATION_LEVELS.has(level)) return undefined
  const modes = [
    level !== null && `ISOLATION LEVEL ${ISOLATION_LEVELS.get(level)}`,
    headers.get('neon-batch-read-only') === 'true' && 'READ ONLY',
    headers.get('neon-batch-deferrable') === 'true' && 'DEFERRABLE',
  ]
  return `START TRANSACTION ${modes.filter(Boolean).join(', ')}`
}

/** A query is cancelled by a message on a second connection. pg has the parts for that, but does not declare them. */
function cancelQuery(client: Client): void {
  const { host, port, processID, secretKey } = client as Client & { processID: number; secretKey: number }
  const connection = new Connection() as Connection &
    Record<'connect' | 'cancel', (...args: unknown[]) => void>
  // If the message does not arrive, the query just runs to its end.
  connection.on('error', () => {}).once('connect', () => connection.cancel(processID, secretKey))
  if (host.startsWith('/')) connection.connect(`${host}/.s.PGSQL.${port}`)
  else connection.connect(port, host)
}

/**
 * A lease's URL, with its port. Under `poolQueryViaFetch` the driver leaves the port out, since Neon has only one, and
 * PostgreSQL's default port may well be the developer's own server. A global client's whole URL is among the
 * variables. For any other lease, its keeper is asked.
 */
async function withPort(given: string): Promise<string> {
  const url = new URL(given)
  if (url.port) return given
  const known = Object.values(process.env)
    .flatMap((value = '') => (value.startsWith('postgres') && URL.canParse(value) ? new URL(value) : []))
    .find(({ hostname, pathname, port }) => port && hostname === url.hostname && pathname === url.pathname)
  if (known) return Object.assign(known, { username: url.username, password: url.password }).href

  const db = await attachAs('child', given)
  const { host, port } = db.lease.addresses.pool
  await db.release()
  return Object.assign(url, { host: `${host}:${port}` }).href
}
