import { AsyncLocalStorage } from 'node:async_hooks'
import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { PgtestError } from '../errors.js'
import { finishFile, GlobalDatabase } from './global-database.js'
import { type CircusTest, hasRetriesLeft, onCircusEvent } from './jest-circus.js'
import { requireSupervisor } from './require-supervisor.js'

/** One attempt at a test. */
interface Running {
  readonly test: CircusTest
  db?: Promise<TestDatabase>
  end?: () => Promise<void>
}

/**
 * Call it while a test file loads. It returns a function that gives the running test its own database, the same
 * one in the test and in its `beforeEach` and `afterEach` hooks.
 *
 * @example
 * const database = databasePerTest(supervisor)
 * test('signs up', async () => signUp((await database()).pool))
 */
export function databasePerTest(supervisor: Supervisor): () => Promise<TestDatabase> {
  requireSupervisor(supervisor, 'databasePerTest')
  const running = new Map<CircusTest, Running>()
  // Tells concurrent tests apart, and a test that has timed out from the one after it.
  const caller = new AsyncLocalStorage<Running>()
  let ready: Promise<void> | undefined

  onCircusEvent(async ({ name, test }) => {
    // No later, for Jest refuses to load modules between tests. The tests that ask for a database report a failure.
    if (name === 'run_start') await (ready = supervisor.ready()).catch(() => {})
    if (name === 'run_finish') await finishFile(supervisor)
    if (name === 'test_started') {
      const attempt = { test }
      running.set(test, attempt)
      // A proxy, because Jest looks at the function's length and kind.
      test.fn = new Proxy(test.fn, {
        apply: (fn, self, args) => caller.run(running.get(test) ?? attempt, () => fn.apply(self, args)),
      })
    }
    if (name === 'test_done') {
      const end = running.get(test)?.end
      running.delete(test)
      await end?.()
    }
  })

  return async () => {
    const attempt = caller.getStore() ?? (running.size === 1 ? [...running.values()][0] : undefined)
    if (!attempt) throw outsideTest()
    await ready
    if (running.get(attempt.test) !== attempt) throw afterTest(attempt.test)
    return (attempt.db ??= supervisor.acquire({
      name: attempt.test.name,
      failed: () => attempt.test.errors.length > 0,
      onEnd: (end: () => Promise<void>) => (attempt.end = end),
    }))
  }
}

/**
 * For a file in `setupFilesAfterEnv`: leases a database, sets `DATABASE_URL` and the `PG*` variables before the
 * test file imports the application, and resets it after each test.
 *
 * @example
 * module.exports = () => databasePerFile(supervisor) // or, as ESM: await databasePerFile(supervisor)
 */
export async function databasePerFile(supervisor: Supervisor): Promise<TestDatabase> {
  requireSupervisor(supervisor, 'databasePerFile')
  onCircusEvent(async ({ name, test }) => {
    const global = await leasing
    if (name === 'run_finish') await global.finish()
    if (name === 'test_start' && global.skips(test)) test.mode = 'skip'
    if (name === 'test_started') global.beforeTest()
    if (name === 'test_done') {
      const failed = test.errors.length > 0
      await global.afterTest({ test, name: test.name, failed, retried: hasRetriesLeft(test) })
    }
  })
  const leasing = GlobalDatabase.of(supervisor)
  return (await leasing).db
}

function outsideTest(): PgtestError {
  return new PgtestError(
    'INVALID_CONFIG',
    'No test is running. Call databasePerTest() while the file loads, and the function that it returns in a test or its beforeEach. In beforeAll, use supervisor.acquire().',
  )
}

function afterTest({ name }: CircusTest): PgtestError {
  return new PgtestError('RELEASED', `The test "${name}" asked for its database after it had ended.`)
}
