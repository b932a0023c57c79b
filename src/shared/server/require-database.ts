import type { Client } from 'pg'
import { PgtestError } from '../../errors.js'

/** A pooler can send every client to one database, whichever it asks for. We must not migrate or reset that one. */
export async function requireDatabase(client: Client, wanted: string): Promise<void> {
  const { rows } = await client.query('SELECT pg_catalog.current_database() AS name')
  const reached = String(rows[0].name)
  if (reached === wanted) return
  throw new PgtestError(
    'UNSUPPORTED_SERVER',
    `A connection to ${wanted} arrived in "${reached}", so it was not used. A pooler that sends every client to ` +
      "one database does this. Use PostgreSQL's own port.",
  )
}
