import { beforeEach } from 'node:test'
import { PgtestError } from '../../errors.js'
import { digest } from '../../shared/support/ids.js'
import { type NodeTestContext, nodeTestScope } from '../supervisor/scope/node-test.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { placeOf } from '../supervisor/whereabouts.js'
import { GlobalLease } from './global-lease.js'
import { checkSetUp, type DatabaseSource, type GlobalOptions } from './global-options.js'
import { followSuites } from './node-suites.js'

/**
 * For node:test, in a file given to `--import`: leases a database, sets `DATABASE_URL` and the `PG*` variables
 * before the test file imports the application, and resets the database after each test. The lease ends with
 * the process.
 *
 * @example
 * await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
 */
export async function databasePerFile(
  supervisor: DatabaseSource,
  options: GlobalOptions = {},
): Promise<TestDatabase> {
  checkSetUp('databasePerFile', supervisor, options)
  if (options.retain === 'all' && /test-isolation[= ]none/.test(process.execArgv.join(' '))) {
    throw new PgtestError(
      'INVALID_CONFIG',
      "retain: 'all' cannot tell one test file from the next under --test-isolation=none. Remove that flag.",
    )
  }
  // `fork()` and `new Worker()` pass --import on, so this set-up runs again in what a test starts.
  const variable = `PGTEST_LEASE_${digest(placeOf(new Error(), { absolute: true }) ?? '', 8).toUpperCase()}`
  const inherited = process.env[variable]
  if (inherited) {
    // Its variables name the test's database already. It has the test's guard too, unless a shell replaced NODE_OPTIONS.
    require('../guard/preload.js')
    const { attachAs } =
      require('../supervisor/attach-database.js') as typeof import('../supervisor/attach-database.js')
    return attachAs('child', inherited)
  }
  const lease = await GlobalLease.of(supervisor, options)
  // The runner's own process may run the set-up too, and its children are test files.
  if (!process.execArgv.includes('--test')) process.env[variable] = lease.db.url

  const suites = followSuites(lease.schedule, () =>
    beforeEach(async context => {
      const t = context as NodeTestContext
      const scope = nodeTestScope(t)
      scope.onEnd(() => lease.afterTest(t, { failed: scope.failed() }))
      await lease.beforeTest([...suites.around(t), { kind: 'test', id: t }], t.name)
    }),
  )
  if (options.retain === 'beforeAll' && !suites.areKnown) {
    throw new PgtestError(
      'INVALID_CONFIG',
      `retain: 'beforeAll' cannot follow the suites of this runtime's node:test (${process.version}). ` +
        'Call db.checkpoint() at the end of a before hook instead, and release it in an after hook.',
    )
  }
  return lease.db
}
