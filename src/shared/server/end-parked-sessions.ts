import type { Connection } from './connection.js'
import { evict, findVisitors } from './visitors.js'

/**
 * A pooler in session mode keeps a session open after its client has left, and cleans it with DISCARD ALL. Such a
 * session is no visitor, but it would pass for a leak, and carry its caches to the next test.
 */
export async function endParkedSessions(connection: Connection, database: string): Promise<void> {
  const visitors = await findVisitors(connection, database)
  const parked = visitors.filter(({ state, query }) => state === 'idle' && /^discard all;?$/i.test(query))
  await evict(connection, database, parked)
}
