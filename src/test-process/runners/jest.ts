import { AsyncLocalStorage } from 'node:async_hooks'
import { PgtestError } from '../../errors.js'
import { loadPg } from '../supervisor/load-pg.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { finishFile, GlobalLease } from './global-lease.js'
import { checkSetUp, type DatabaseSource, type GlobalOptions, requireSupervisor } from './global-options.js'
import {
  type CircusBlock,
  type CircusTest,
  concurrentTestsOf,
  hasRetriesLeft,
  onCircusEvent,
  requireCircusEvents,
  startsConcurrentTestsEarly,
} from './jest-circus.js'
import { refuseSkippedSetUp } from './jest-set-up.js'
import type { Path } from './reset-schedule.js'

let isSetUp = false
refuseSkippedSetUp(module, () => isSetUp)

/** One attempt at a test. */
interface Attempt {
  readonly test: CircusTest
  db?: Promise<TestDatabase>
  release?: () => Promise<void>
  threw?: boolean
  ended?: boolean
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
  const running = new Map<CircusTest, Attempt>()
  // Tells concurrent tests apart, and a test that has timed out from the one after it.
  const caller = new AsyncLocalStorage<Attempt>()
  let ready: Promise<void> | undefined

  onCircusEvent(async event => {
    if (event.name === 'run_start') {
      if (startsConcurrentTestsEarly())
        for (const test of concurrentTestsOf(event.root)) runApart(test, caller)
      // Jest refuses to load modules between tests, so it is done now. A test that asks for a database gets any error.
      loadPg()
      await (ready = supervisor.ready()).catch(() => {})
    }
    if (event.name === 'run_finish') await finishFile(supervisor)
    if (event.name === 'test_started') {
      const { test } = event
      const attempt = { test }
      running.set(test, attempt)
      // It is a proxy because Jest looks at the function's length and kind.
      test.fn = new Proxy(test.fn, {
        apply: (fn, self, args) => caller.run(running.get(test) ?? attempt, () => fn.apply(self, args)),
      })
    }
    if (event.name === 'test_done') {
      const attempt = running.get(event.test)
      running.delete(event.test)
      if (attempt) await end(attempt)
    }
  })

  return async () => {
    const attempt = caller.getStore() ?? (running.size === 1 ? [...running.values()][0] : undefined)
    if (!attempt) throw outsideTest()
    await ready
    if (attempt.ended) throw afterTest(attempt.test)
    return (attempt.db ??= supervisor.acquire({
      name: attempt.test.name,
      failed: () => attempt.threw || attempt.test.errors.length > 0,
      retried: () => hasRetriesLeft(attempt.test),
      onEnd: (release: () => Promise<void>) => (attempt.release = release),
    }))
  }
}

/**
 * For a set-up file: leases a database, sets `DATABASE_URL` and the `PG*` variables before the test file imports
 * the application, and resets the database after each test. List the file under `setupFiles`. Since Jest 30,
 * `setupFilesAfterEnv` works too.
 *
 * @example
 * module.exports = () => databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' }) // As ESM, await it instead.
 */
export async function databasePerFile(
  supervisor: DatabaseSource,
  options: GlobalOptions = {},
): Promise<TestDatabase> {
  checkSetUp('databasePerFile', supervisor, options)
  isSetUp = true
  onCircusEvent(async event => {
    const lease = await leasing
    if (event.name === 'run_start' && startsConcurrentTestsEarly()) {
      // They would run alongside the tests of every other block, and lose their rows to those tests' resets.
      for (const test of concurrentTestsOf(event.root)) test.concurrent = false
    }
    if (event.name === 'run_describe_start') await lease.schedule.start(pathOf(event.describeBlock))
    if (event.name === 'test_started') {
      await lease.beforeTest(
        [...pathOf(event.test.parent), { kind: 'test', id: event.test }],
        event.test.name,
      )
    }
    if (event.name === 'test_fn_failure' && !hasRetriesLeft(event.test))
      await lease.schedule.bodyFailed(event.test)
    if (event.name === 'test_done') {
      const { test } = event
      await lease.afterTest(test, { failed: test.errors.length > 0, retried: hasRetriesLeft(test) })
    }
    if (event.name === 'run_describe_finish' && event.describeBlock.parent) {
      await lease.schedule.end(event.describeBlock)
    }
    if (event.name === 'run_finish') await lease.finish()
  })
  requireCircusEvents()
  const leasing = GlobalLease.of(supervisor, options)
  return (await leasing).db
}

function pathOf(block: CircusBlock): Path {
  return block.parent
    ? [...pathOf(block.parent), { kind: 'block', id: block }]
    : [{ kind: 'file', id: block }]
}

async function end(attempt: Attempt): Promise<void> {
  attempt.ended = true
  await attempt.release?.()
}

/** Gives the body of a test that Jest starts early a lease of its own, which ends with that body. */
function runApart(test: CircusTest, caller: AsyncLocalStorage<Attempt>): void {
  const body = test.fn
  test.fn = async () => {
    const attempt: Attempt = { test }
    try {
      await caller.run(attempt, body)
    } catch (error) {
      attempt.threw = true
      throw error
    } finally {
      await end(attempt)
    }
  }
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
