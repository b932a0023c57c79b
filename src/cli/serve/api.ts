import { createServer, type IncomingMessage, type Server } from 'node:http'
import { isIP } from 'node:net'
import { codeOf, messageOf } from '../../errors.js'
import { parseAddress } from '../../shared/config/parse-address.js'
import { Problems } from '../../shared/config/problems.js'
import { Refusal } from './refusal.js'
import type { Registry } from './registry.js'
import type { ServeSettings } from './serve-settings.js'

const LARGEST_BODY_BYTES = 16 * 1024
const UNAVAILABLE = [
  'CONNECTION_FAILED',
  'SERVER_LOST',
  'TIMEOUT',
  'ACQUIRE_TIMEOUT',
  'EMBEDDED_SERVER_FAILED',
]

interface Call {
  readonly hash: string
  readonly id: string
  readonly request: IncomingMessage
}

/** An object is sent as 200, and nothing as 204. */
type Handler = (call: Call) => Promise<unknown>

/** IntegreSQL v1.1's routes. */
export function createApi(registry: Registry, { exposed }: ServeSettings): Server {
  const takeBack: Handler = ({ hash, id }) => {
    if (!/^-?\d+$/.test(id)) throw new Refusal(400, 'invalid test database ID')
    return registry.find(hash).tests.takeBack(Number(id))
  }
  const routes: Record<string, Handler> = {
    'POST templates': async ({ request }) => {
      const hash = hashIn(await readBody(request))
      return { database: describe(hash, await registry.initialize(hash)) }
    },
    'PUT templates/:hash': ({ hash }) => registry.find(hash).finalize(),
    'DELETE templates/:hash': ({ hash }) => registry.discard(hash),
    'GET templates/:hash/tests': async ({ hash }) => {
      const { id, url } = await registry.find(hash).handOut()
      return { id, database: describe(hash, url) }
    },
    // Unlocking says that the database is unchanged. Checking that is as quick as believing it.
    'POST templates/:hash/tests/:id/unlock': takeBack,
    'POST templates/:hash/tests/:id/recreate': takeBack,
    'DELETE templates/:hash/tests/:id': takeBack,
    'DELETE admin/templates': () => registry.discardAll(),
  }

  const answer = async (request: IncomingMessage): Promise<unknown> => {
    if (!exposed && !isLocalName(request.headers.host)) {
      throw new Refusal(403, 'this host name is not local; set INTEGRESQL_ADDRESS to serve others')
    }
    const { pattern, hash, id } = parsePath(request.url ?? '')
    const handler = routes[`${request.method} ${pattern}`]
    if (handler) return handler({ hash, id, request })
    const known = Object.keys(routes).some(route => route.endsWith(` ${pattern}`))
    throw known ? new Refusal(405, 'Method Not Allowed') : new Refusal(404, 'Not Found')
  }

  return createServer(async (request, response) => {
    const [status, body] = await answer(request).then(
      body => [body ? 200 : 204, body] as const,
      error => [statusOf(error), { message: messageOf(error) }] as const,
    )
    response.writeHead(status, {
      'Cache-Control': 'no-store',
      ...(body ? { 'Content-Type': 'application/json; charset=UTF-8' } : {}),
      ...(status === 413 ? { Connection: 'close' } : {}),
    })
    response.end(body ? JSON.stringify(body) : undefined)
  })
}

function parsePath(url: string): { pattern: string; hash: string; id: string } {
  const [, path = ''] = /^\/api\/v1\/([^?]*?)\/?(?:\?.*)?$/.exec(url) ?? []
  const segments = path.split('/')
  if (segments[0] !== 'templates') return { pattern: path, hash: '', id: '' }
  const pattern = segments
    .map((segment, index) => [segment, ':hash', segment, ':id'][index] ?? segment)
    .join('/')
  try {
    return { pattern, hash: decodeURIComponent(segments[1] ?? ''), id: segments[3] ?? '' }
  } catch {
    throw new Refusal(400, 'the hash is not properly percent-encoded')
  }
}

/** A web page can point its own domain at 127.0.0.1, and would then be handed our credentials. */
function isLocalName(host = 'localhost'): boolean {
  const name = host.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1')
  return isIP(name) !== 0 || !name.includes('.') || /\.(localhost|internal)$/i.test(name)
}

function readBody(request: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    let body = Buffer.alloc(0)
    request.on('data', (chunk: Buffer) => {
      if (body.length <= LARGEST_BODY_BYTES) body = Buffer.concat([body, chunk])
      if (body.length > LARGEST_BODY_BYTES)
        reject(new Refusal(413, `the body is over ${LARGEST_BODY_BYTES} bytes`))
    })
    request.on('end', () => resolve(body.toString())).on('error', reject)
  })
}

function hashIn(body: string): string {
  let hash: unknown
  try {
    // Go matches JSON keys in any case, and some clients rely on it.
    ;[, hash] =
      Object.entries(JSON.parse(body || '{}') ?? {}).find(([key]) => key.toLowerCase() === 'hash') ?? []
  } catch {
    throw new Refusal(400, 'the body is not JSON')
  }
  if (typeof hash !== 'string' || hash === '') throw new Refusal(400, 'hash is required')
  return hash
}

function describe(templateHash: string, url: string): object {
  const {
    host,
    port,
    user,
    password = '',
    database,
    query,
  } = parseAddress(url, 'The database', new Problems())
  const additionalParams = Object.keys(query).length > 0 ? query : undefined
  return { templateHash, config: { host, port, username: user, password, database, additionalParams } }
}

function statusOf(error: unknown): number {
  if (error instanceof Refusal) return error.status
  return UNAVAILABLE.includes(codeOf(error) ?? '') ? 503 : 500
}
