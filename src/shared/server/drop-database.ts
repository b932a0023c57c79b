import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { poll } from '../support/time.js'
import { Connection } from './connection.js'
import type { Server } from './server.js'
import { identifier } from './sql.js'

const PATIENCE_MS = 3000

/** Drops one of our databases, whatever a test left in it. The caller holds the lock on `name`. */
export async function dropDatabase(server: Server, name: string): Promise<void> {
  let refusal: unknown
  const dropped = await poll(PATIENCE_MS, async () => {
    try {
      await endLockHolders(server, name).catch(() => {})
      if (refusal) await removeObstacles(server, name).catch(() => {})
      await server.control.run(`DROP DATABASE IF EXISTS ${identifier(name)} WITH (FORCE)`)
      return true
    } catch (error) {
      // Also worth another try: FORCE may not end an autovacuum worker unless we are a superuser.
      if (codeOf(error) !== 'SERVER_ERROR') throw error
      refusal = error
      return false
    }
  })
  if (dropped) return
  const message = `Cannot drop the database ${name}. ${messageOf(refusal)}. Mend that, then run: npx pgtest-supervisor clean`
  throw new PgtestError('SERVER_ERROR', message, (refusal as Error).cause)
}

/** DROP waits for its lock on the database before FORCE ends any session, and a session may hold that lock. */
async function endLockHolders({ control }: Server, name: string): Promise<void> {
  await control.run(
    `SELECT pg_terminate_backend(pid)
     FROM pg_stat_get_activity(NULL)
     WHERE datid = (SELECT oid FROM pg_database WHERE datname = $1) AND usesysid IS NOT NULL`,
    [name],
  )
}

/** FORCE ends sessions, but yields to template status, prepared transactions, subscriptions and busy slots. */
async function removeObstacles(server: Server, name: string): Promise<void> {
  await server.control.run(`ALTER DATABASE ${identifier(name)} IS_TEMPLATE false ALLOW_CONNECTIONS true`)
  await Connection.with(server.addressOf(name), async connection => {
    const steps = await connection.run<{ sql: string }>(`
      SELECT format('ROLLBACK PREPARED %L', gid) AS sql
      FROM pg_prepared_xacts WHERE database = current_database()
      UNION ALL
      SELECT format(step, subname)
      FROM pg_subscription
      JOIN pg_database ON pg_database.oid = subdbid AND datname = current_database(),
      unnest(ARRAY[
        'ALTER SUBSCRIPTION %I DISABLE', 'ALTER SUBSCRIPTION %I SET (slot_name = NONE)', 'DROP SUBSCRIPTION %I'
      ]) AS step
      UNION ALL
      SELECT format('SELECT pg_terminate_backend(%s, 1000)', active_pid)
      FROM pg_replication_slots WHERE database = current_database() AND active`)
    for (const { sql } of steps) await connection.run(sql)
  })
}
