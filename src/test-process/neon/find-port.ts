import { attachAs } from '../supervisor/attach-database.js'

/**
 * A lease's URL, with its port. Under `poolQueryViaFetch` the driver leaves the port out, since Neon has only one, and
 * PostgreSQL's default port may well be the developer's own server. A global client's whole URL is among the
 * variables. For any other lease, its keeper is asked.
 */
export async function withPort(given: string): Promise<string> {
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
