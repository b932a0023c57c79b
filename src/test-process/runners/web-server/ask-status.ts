import { get } from 'node:http'
import { codeOf } from '../../../errors.js'

/** What a server answered, or else why it did not, such as `ECONNREFUSED`. */
export type Answer = number | string

/** The rule of Playwright's `webServer.url`. */
export function meansReady(answer: Answer): boolean {
  return typeof answer === 'number' && answer >= 200 && answer < 404
}

/** As Playwright does, it tries `/index.html` if there is nothing at `/`. A redirect is not followed. */
export async function askStatus(url: URL, signal: AbortSignal): Promise<Answer> {
  const answer = await askOnce(url, signal)
  return answer === 404 && url.pathname === '/' ? askOnce(new URL('/index.html', url), signal) : answer
}

function askOnce(url: URL, signal: AbortSignal): Promise<Answer> {
  // The default agent may be set to use a proxy. The server may listen on either of localhost's addresses.
  const options = { agent: false, autoSelectFamily: true, headers: { accept: '*/*' }, signal }
  return new Promise(resolve => {
    get(url, options, response => {
      resolve(response.statusCode as number)
      response.resume()
    }).on('error', error => resolve(codeOf(error) ?? error.message))
  })
}
