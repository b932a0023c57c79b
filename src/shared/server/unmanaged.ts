import { findHoldings } from './holdings.js'
import { LABEL_START } from './label.js'
import type { Server } from './server.js'

/**
 * The names of the databases that tests and migrations have created for themselves on the embedded server. That
 * server belongs to one project's tests, so a database there that is neither built in nor ours is such a one. On the
 * user's own server nothing can be concluded, and the list is empty.
 *
 * A database with a comment of ours is never listed, even if the comment does not count: the user has then renamed a
 * kept database to save it, or a later version of this package made it.
 */
export async function findUnmanaged(server: Server): Promise<string[]> {
  if (!server.embedded) return []
  const rows = await server.control.run<{ name: string }>(
    `SELECT datname AS name FROM pg_database
     WHERE datname NOT IN ('postgres', 'template0', 'template1')
       AND NOT starts_with(coalesce(shobj_description(oid, 'pg_database'), ''), $1)
     ORDER BY datname`,
    [LABEL_START],
  )
  // A database of ours that is still being created has no comment yet.
  const ours = new Set((await findHoldings(server)).map(({ name }) => name))
  return rows.map(({ name }) => name).filter(name => !ours.has(name))
}
