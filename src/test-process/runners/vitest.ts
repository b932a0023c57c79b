import { PgtestError } from '../../errors.js'
import type { VitestContext } from '../supervisor/scope/vitest.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { finishFile, GlobalLease } from './global-lease.js'
import { checkSetUp, type DatabaseSource, type GlobalOptions, requireSupervisor } from './global-options.js'
import { followSuites, hasFileFixtures, importVitest, workerConfig } from './vitest-runner.js'
import { followTests, NO_TIME_LIMIT } from './vitest-tests.js'

interface Fixtures {
  db(context: VitestContext, use: (db: TestDatabase) => Promise<void>): Promise<void>
}

/**
 * The fixture `db`: a database for each test that asks for it.
 *
 * @example
 * export const test = base.extend<{ db: TestDatabase }>(databasePerTest(supervisor))
 */
export function databasePerTest(supervisor: Supervisor): Fixtures {
  requireSupervisor(supervisor, 'databasePerTest')
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads a fixture's needs from this pattern
  const file = async ({}: object, use: (value: undefined) => Promise<void>): Promise<void> => {
    await use(undefined)
    await finishFile(supervisor)
  }
  const fixtures: Fixtures = {
    // The test's own clean-up comes after the fixture's, unless an `aroundEach` hook uses the fixture. The later releases.
    db: async ({ task, onTestFinished }, use) => {
      let release: (() => Promise<void>) | undefined
      let waitingFor = 2
      const finishOne = async (): Promise<void> => (--waitingFor === 0 ? release?.() : undefined)
      onTestFinished(finishOne)
      const db = await supervisor
        .acquire({ task, onTestFinished: end => void (release = end) })
        .finally(() => {
          // The test has timed out meanwhile, and Vitest no longer waits for this fixture.
          if (waitingFor < 2) finishOne()
        })
      await use(db)
      await finishOne()
    },
  }
  return Object.assign(fixtures, hasFileFixtures() && { _pgtestFile: [file, { scope: 'file', auto: true }] })
}

/**
 * For a file in `setupFiles`: leases a database, sets `DATABASE_URL` and the `PG*` variables before the test
 * file imports the application, and resets the database after each test.
 *
 * @example
 * await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
 */
export async function databasePerFile(
  supervisor: DatabaseSource,
  options: GlobalOptions = {},
): Promise<TestDatabase> {
  checkSetUp('databasePerFile', supervisor, options)
  if (options.retain === 'beforeAll' && workerConfig().sequence?.hooks === 'parallel') {
    throw cannotRetain(
      "cannot tell when hooks have ended under sequence.hooks: 'parallel'. Set it to 'stack'.",
    )
  }
  const vitest = await importVitest()
  const lease = await GlobalLease.of(supervisor, options)
  const { schedule } = lease
  // Under `isolate: false` the application is imported once, so its database must last as long as the worker.
  const endFile = (): Promise<void> =>
    workerConfig().isolate === false ? schedule.endAllBut([]) : lease.finish()

  const isFollowing = await followSuites(vitest, lease, {
    async start(path) {
      if (path.length === 1) await schedule.endAllBut(path)
      await schedule.start(path)
    },
    end: (suite, isFile) => (isFile ? endFile() : schedule.end(suite)),
  })
  // A custom runner need not extend Vitest's own, and then only these hooks are called.
  vitest.afterAll(() => (isFollowing() ? undefined : endFile()), NO_TIME_LIMIT)

  await followTests(vitest, lease, isFollowing, () => {
    if (schedule.retain !== 'beforeAll' || isFollowing()) return
    throw cannotRetain("needs Vitest's own runner, or a custom runner that extends it.")
  })
  return lease.db
}

function cannotRetain(reason: string): PgtestError {
  return new PgtestError('INVALID_CONFIG', `retain: 'beforeAll' ${reason}`)
}
