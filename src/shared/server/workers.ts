// An extension may put a background worker into any database, as TimescaleDB does, and PostgreSQL cannot copy a
// database while a worker is in it. So we end the workers in a database of ours before we copy it. If that is not
// allowed, or a worker comes straight back, the error names it and the setting that keeps it away.
import { PgtestError } from '../../errors.js'
import { type Connection, sqlStateOf } from './connection.js'

/** Whether a row of pg_stat_activity is such a worker. It is null for a process of a user whom we may not watch. */
const IS_WORKER = `backend_type NOT IN ('client backend', 'walsender', 'autovacuum worker', 'parallel worker')`
const INSUFFICIENT_PRIVILEGE = '42501'
const ENDING_MS = 5000

/** Ends the workers in one of our databases, and waits until they have gone. Leaves those that we may not end. */
export async function endWorkers(connection: Connection, database: string): Promise<void> {
  await connection
    .cached(
      `SELECT pg_terminate_backend(pid, ${ENDING_MS}) FROM pg_stat_activity WHERE datname = $1 AND ${IS_WORKER}`,
      [database],
    )
    .catch(error => {
      if (sqlStateOf(error) !== INSUFFICIENT_PRIVILEGE) throw error
    })
}

/** For an error about a database that could not be emptied or copied: another that names its workers, if it has any. */
export async function blamingWorkers(
  error: unknown,
  connection: Connection,
  database: string,
): Promise<unknown> {
  const workers = await connection.run<{ pid: number; name: string; isCertain: boolean }>(
    `SELECT pid, coalesce(nullif(application_name, ''), backend_type, 'unnamed') AS name,
            backend_type IS NOT NULL AS "isCertain"
     FROM pg_stat_activity WHERE datname = $1 AND usesysid IS NOT NULL AND coalesce(${IS_WORKER}, true)`,
    [database],
  )
  if (workers.length === 0) return error
  const list = workers.map(({ name, pid }) => `${name} (process ${pid})`).join(', ')
  const what = workers.every(({ isCertain }) => isCertain)
    ? "That is an extension's background worker. To keep it out"
    : "It is another user's. If it is an extension's background worker, then to keep it out"
  const setting = /timescaledb/i.test(list)
    ? 'timescaledb.max_background_workers=0'
    : 'max_worker_processes=0'
  const message =
    `PostgreSQL cannot copy ${database} while this is connected to it: ${list}. ${what}, set ${setting} in the ` +
    "server's configuration, and restart the server. For the embedded server, add that to PGTEST_SERVER_SETTINGS."
  return new PgtestError('SOURCE_BUSY', message, (error as Error).cause)
}
