import type { Client, ClientConfig } from 'pg'
import { poll, sleep } from '../../../shared/support/time.js'
import { leasedSchemaOf } from './leased-schema.js'
import { isEmpty } from './objects.js'
import { withClient } from './with-client.js'

/** PostgreSQL 14 shows statistics that are up to half a second old. */
const STALE_MS = 600
const PATIENCE_MS = 2000

interface Count {
  /** The database's object id, which changes if a tool drops it and creates it again. */
  readonly id: string
  readonly sessions: number
}

/** Starts to watch a migrator's database. The result tells whether anybody has connected to it since. */
export async function watchSessions(config: ClientConfig): Promise<() => Promise<boolean>> {
  const schema = leasedSchemaOf(config)
  const before = schema ? undefined : await withClient(config, firstCount)
  return () =>
    withClient(config, async client => {
      // Where sessions cannot be counted, the only sign of a visit is what it left.
      if (!before) return !(await isEmpty(client, schema))
      if ((await isEmpty(client, schema)) !== before.empty) return true
      return poll(PATIENCE_MS, async () => {
        const { id, sessions } = await count(client)
        // One of the new sessions is this one.
        return id !== before.id || sessions > before.sessions + 1
      })
    })
}

/** Undefined behind a pooler, which uses one session for many clients, or if the server keeps no count. */
async function firstCount(client: Client): Promise<(Count & { empty: boolean }) | undefined> {
  const { rows } = await client.query(
    `SELECT pg_backend_pid() AS pid, current_setting('server_version') AS version`,
  )
  if (Number(rows[0].pid) !== Reflect.get(client, 'processID')) return undefined
  if (rows[0].version.startsWith('14')) await sleep(STALE_MS)
  const first = await count(client)
  return first.sessions > 0 ? { ...first, empty: await isEmpty(client, undefined) } : undefined
}

async function count(client: Client): Promise<Count> {
  const { rows } = await client.query(
    'SELECT datid AS id, sessions FROM pg_catalog.pg_stat_database WHERE datname = current_database()',
  )
  return { id: rows[0].id, sessions: Number(rows[0].sessions) }
}
