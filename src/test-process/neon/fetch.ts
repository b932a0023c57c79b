// The `fetch` of `neon()`. Each request names its database in a header, whatever endpoint it is sent to.

import { isOurLogin } from '../../shared/server/names.js'
import { judgeLogin } from '../guard/guard.js'
import { type Reply, refuse } from './replies.js'

export type Fetch = (endpoint: string, init: RequestInit) => Promise<ResponseLike>

/** What the driver uses of a `Response`. Jest's jsdom has no such class. */
type ResponseLike = Pick<Response, 'ok' | 'status' | 'json' | 'text'>

const DEFAULT_PORT = 5432

/** Answers for a leased database. Any other request goes to `theirs`, or else to the global `fetch`, if the guard allows. */
export function fetchThroughUs(theirs: Fetch | undefined): Fetch {
  return async (endpoint, init) => {
    const headers = new Headers(init.headers)
    const url = headers.get('neon-connection-string')
    if (url === null) return responseOf(refuse(400, 'invalid header: neon-connection-string'))

    const { username, pathname, hostname, port, searchParams } = new URL(url)
    const login = {
      user: decodeURIComponent(username),
      database: decodeURIComponent(pathname.slice(1)),
      application_name: searchParams.get('application_name') ?? '',
    }
    if (isOurLogin(login)) {
      // This loads pg, which a test file that runs no query need not pay for.
      const { answer } = require('./sql-over-http.js') as typeof import('./sql-over-http.js')
      return responseOf(
        await answer({ url, headers, body: String(init.body), signal: init.signal ?? undefined }),
      )
    }
    const refusal = judgeLogin({ ...login, host: hostname, port: Number(port) || DEFAULT_PORT })
    if (refusal) throw refusal
    return (theirs ?? fetch)(endpoint, init)
  }
}

function responseOf({ status, body }: Reply): ResponseLike {
  return { status, ok: status === 200, text: async () => body, json: async () => JSON.parse(body) }
}
