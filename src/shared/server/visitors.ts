import type { Connection } from './connection.js'

/** How long a client that is on its way out is given, before it counts as still being there. */
export const LEAVING_MS = 500

/** A client's session in a database. */
export interface Visitor {
  readonly pid: number
  readonly user: string
  readonly application: string
  /** Null if we may not see it. */
  readonly state: string | null
  readonly query: string
  /** When it entered that state. */
  readonly since: string | null
  readonly isReplication: boolean | null
}

/** The sessions in `database`, other than the asker's. Autovacuum and extensions' workers do not count. */
export function findVisitors(connection: Connection, database: string): Promise<Visitor[]> {
  return connection.cached<Visitor>(
    `SELECT pid, usename AS user, application_name AS application, state, query, state_change AS since,
            backend_type = 'walsender' AS "isReplication"
     FROM pg_stat_activity
     WHERE datname = $1 AND usesysid IS NOT NULL AND pid <> pg_backend_pid()
       AND coalesce(backend_type IN ('client backend', 'walsender'), true) -- null if we may not see it`,
    [database],
  )
}

/** Ends sessions in one of our databases, and waits until they have gone. */
export async function evict(
  connection: Connection,
  database: string,
  visitors: readonly Visitor[],
): Promise<void> {
  if (visitors.length === 0) return
  const pids = visitors.map(visitor => visitor.pid)
  await connection.run(
    'SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = $1 AND pid = ANY ($2)',
    [database, pids],
  )
}
