import { beforeEach } from 'node:test'
import { type NodeTestContext, nodeTestScope } from '../client/scope/node-test.js'
import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { PgtestError } from '../errors.js'
import { GlobalLease } from './global-lease.js'
import { checkOptions, type GlobalOptions } from './global-options.js'
import { followSuites } from './node-suites.js'
import { requireSupervisor } from './require-supervisor.js'

/**
 * For node:test, in a file given to `--import`: leases a database, sets `DATABASE_URL` and the `PG*` variables
 * before the test file imports the application, and resets the database after each test. The lease ends with
 * the process.
 *
 * @example
 * await databasePerFile(supervisor, { retain: 'beforeAll' })
 */
export async function databasePerFile(
  supervisor: Supervisor,
  options: GlobalOptions = {},
): Promise<TestDatabase> {
  requireSupervisor(supervisor, 'databasePerFile')
  checkOptions(options, 'databasePerFile')
  if (options.retain === 'all' && /test-isolation[= ]none/.test(process.execArgv.join(' '))) {
    throw new PgtestError(
      'INVALID_CONFIG',
      "retain: 'all' cannot tell one test file from the next under --test-isolation=none. Remove that flag.",
    )
  }
  const lease = await GlobalLease.of(supervisor, options)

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
