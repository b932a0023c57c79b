import type { Supervisor } from '../client/supervisor.js'
import { finishFile, GlobalDatabase } from './global-database.js'
import { requireSupervisor } from './require-supervisor.js'

interface RootHooks {
  beforeAll(): Promise<void>
  beforeEach(): Promise<void>
}

type Body = (...args: unknown[]) => unknown
type Hook = (this: Context) => Promise<void>

interface Context {
  readonly test: { readonly parent: { afterEach(hook: Hook): void; afterAll(hook: Hook): void } }
  readonly currentTest: Test
  db?: unknown
  timeout(ms: number): void
  skip(): never
}

interface Test {
  readonly state?: string
  fn: Body
  fullTitle(): string
  isPending(): boolean
  currentRetry(): number
  retries(): number
}

/**
 * Root hooks that give each test its own database as `this.db`. Export them from a file given to `--require`.
 *
 * @example
 * export const mochaHooks = databasePerTest(supervisor)
 */
export function databasePerTest(supervisor: Supervisor): RootHooks {
  requireSupervisor(supervisor, 'databasePerTest')
  let endLease: (() => Promise<void>) | undefined
  return {
    beforeAll: untimed(async ({ test: { parent: root } }) => {
      // Added only now, so that they follow the root hooks of the user's own files.
      root.afterEach(untimed(async () => endLease?.()))
      root.afterAll(untimed(() => finishFile(supervisor)))
    }),
    beforeEach: untimed(async context => {
      const test = context.currentTest
      context.db = await supervisor.acquire({
        name: test.fullTitle(),
        failed: () => hasFailed(test),
        onEnd: (end: () => Promise<void>) => (endLease = end),
      })
      pinDatabase(test, context.db)
    }),
  }
}

/**
 * Leases one database for this process, sets `DATABASE_URL` and the `PG*` variables before the test files import
 * the application, and gives root hooks that reset it after each test. Tests see it as `this.db`. It cannot be one
 * for each file, since Mocha's files share their modules.
 *
 * @example
 * export const mochaHooks = () => databasePerProcess(supervisor)
 */
export async function databasePerProcess(supervisor: Supervisor): Promise<RootHooks> {
  requireSupervisor(supervisor, 'databasePerProcess')
  const global = await GlobalDatabase.of(supervisor)
  const afterEach = untimed(({ currentTest: test }) => {
    const retried = test.state === undefined && test.currentRetry() < test.retries()
    return global.afterTest({ test, name: test.fullTitle(), failed: hasFailed(test), retried })
  })
  return {
    beforeAll: untimed(async context => {
      context.db = global.db
      context.test.parent.afterEach(afterEach)
    }),
    beforeEach: untimed(async context => {
      if (global.skips(context.currentTest)) context.skip()
      global.beforeTest()
    }),
  }
}

/** A retry is a copy of the test, which has the body that was pinned to the last attempt's database. */
const unpinned = new WeakMap<Body, Body>()

/** Tests share `this`, so one that has timed out and runs on would otherwise find the next test's database. */
function pinDatabase(test: Test, db: unknown): void {
  const body = unpinned.get(test.fn) ?? test.fn
  const get = (context: object, key: string | symbol): unknown =>
    key === 'db' ? db : Reflect.get(context, key)
  // A proxy, because Mocha looks at the function's length.
  test.fn = new Proxy(body, { apply: (fn, context, args) => fn.apply(new Proxy(context, { get }), args) })
  unpinned.set(test.fn, body)
}

/** `state` is undefined after a failed attempt that will be retried, and after a failed `beforeEach`. */
function hasFailed(test: Test): boolean {
  return test.state !== 'passed' && !test.isPending()
}

/** Mocha's two seconds are too few for a first build, and all that we wait for has a limit of its own. */
function untimed(work: (context: Context) => Promise<void>): () => Promise<void> {
  return function pgtest(this: Context): Promise<void> {
    this.timeout(0)
    return work(this)
  }
}
