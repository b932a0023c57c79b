import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { GlobalLease } from './global-lease.js'
import { checkOptions, type EnvOptions, requireSupervisor } from './global-options.js'
import { watchSharedRows } from './shared-rows-warning.js'

/**
 * Leases one database for this process, and sets `DATABASE_URL` and the `PG*` variables. It is for a runner that
 * has no entry point here, or for a configuration file. Await it before the application is imported, and call
 * `db.reset()` in a hook.
 *
 * @example
 * const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
 * afterEach(() => db.reset())
 */
export async function globalDatabase(
  supervisor: Supervisor,
  options: EnvOptions = {},
): Promise<TestDatabase> {
  requireSupervisor(supervisor, 'globalDatabase')
  checkOptions(options, 'globalDatabase', ['otherDatabases', 'env'])
  const lease = await GlobalLease.of(supervisor, options)
  const noteReset = watchSharedRows(lease.db.lease)
  // The user's own hook is the only sign that a test has ended.
  lease.db.lease.afterReset = () => {
    noteReset()
    lease.throwIfRefused()
  }
  return lease.db
}
