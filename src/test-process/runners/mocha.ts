import { codeOf } from '../../errors.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import { finishFile, GlobalLease } from './global-lease.js'
import { checkSetUp, type DatabaseSource, type GlobalOptions, requireSupervisor } from './global-options.js'
import { refuseSkippedHooks } from './mocha-set-up.js'
import type { Path, ResetSchedule } from './reset-schedule.js'

let isSetUp = false
refuseSkippedHooks(() => isSetUp)

interface RootHooks {
  beforeAll(): Promise<void>
  beforeEach(): Promise<void>
}

type Body = (...args: unknown[]) => unknown
type Hook = (this: Context) => Promise<void>

interface Context {
  /** The running hook. Its `error` fails the test, where a throw would end the whole run. */
  readonly test: { readonly parent: Suite; error(error: unknown): void }
  readonly currentTest: Test
  db?: unknown
  timeout(ms: number): void
}

interface Suite {
  readonly parent?: Suite
  readonly file?: string
  readonly suites: readonly Suite[]
  getHooks(name: 'beforeAll' | 'afterEach'): unknown[]
  beforeAll(hook: Hook): void
  afterEach(hook: Hook): void
  afterAll(hook: Hook): void
  isPending(): boolean
}

interface Test {
  readonly parent: Suite
  readonly file?: string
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
  isSetUp = true
  let endLease: (() => Promise<void>) | undefined
  return {
    beforeAll: untimed(async ({ test: { parent: root } }) => {
      // They are added only now, so that they follow the root hooks of the user's own files.
      root.afterEach(untimed(async () => endLease?.()))
      root.afterAll(untimed(() => finishFile(supervisor)))
    }),
    beforeEach: untimed(async context => {
      const test = context.currentTest
      context.db = await supervisor.acquire({
        name: test.fullTitle(),
        file: test.file,
        failed: () => hasFailed(test),
        retried: () => isRetried(test),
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
 * export const mochaHooks = () => databasePerProcess(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
 */
export async function databasePerProcess(
  supervisor: DatabaseSource,
  options: GlobalOptions = {},
): Promise<RootHooks> {
  checkSetUp('databasePerProcess', supervisor, options)
  isSetUp = true
  const lease = await GlobalLease.of(supervisor, options)
  const { schedule } = lease
  const afterEach = untimed(async ({ test: hook, currentTest: test }) => {
    await lease.afterTest(test, { failed: hasFailed(test), retried: isRetried(test) }).catch(error => {
      if (codeOf(error) !== 'OTHER_DATABASE') throw error
      if (test.state === 'passed') hook.error(error)
    })
  })
  return {
    beforeAll: untimed(async context => {
      const root = context.test.parent
      context.db = lease.db
      watchBodies(root, schedule)
      root.afterEach(afterEach)
      root.afterAll(untimed(() => schedule.end(root).then(() => lease.throwIfRefused())))
      for (const suite of root.suites) follow(suite, schedule)
      // Under --parallel, each file has a root of its own.
      await schedule.endAllBut([])
    }),
    beforeEach: untimed(async ({ currentTest: test }) => {
      const path = pathOf(test, 'test')
      await schedule.endAllBut(path)
      await lease.beforeTest(path, test.fullTitle(), test.file)
    }),
  }
}

/** Adds hooks around the user's. Mocha skips our last one if theirs throws, so each start ends what is left open. */
function follow(suite: Suite, schedule: ResetSchedule): void {
  if (suite.isPending()) return
  suite.beforeAll(
    untimed(async () => {
      const path = pathOf(suite, 'block')
      await schedule.endAllBut(path)
      await schedule.start(path)
    }),
  )
  const hooks = suite.getHooks('beforeAll')
  hooks.unshift(hooks.pop())
  watchBodies(suite, schedule)
  suite.afterAll(untimed(() => schedule.end(suite)))
  for (const child of suite.suites) follow(child, schedule)
}

/** Tells the schedule of a failure before the suite's own `afterEach` hooks run. */
function watchBodies(suite: Suite, schedule: ResetSchedule): void {
  const hooks = suite.getHooks('afterEach')
  if (hooks.length === 0) return
  suite.afterEach(
    untimed(async ({ currentTest: test }) =>
      test.state === 'failed' ? schedule.bodyFailed(test) : undefined,
    ),
  )
  hooks.unshift(hooks.pop())
}

/** Mocha has no suite for a file: what a file declares at its top level belongs to the root. */
function pathOf(part: Suite | Test, kind: 'block' | 'test'): Path {
  const parent = part.parent as Suite
  const above: Path = parent.parent
    ? pathOf(parent, 'block')
    : [
        { kind: 'root', id: parent },
        { kind: 'file', id: part.file },
      ]
  return [...above, { kind, id: part }]
}

/** A retry is a copy of the test, which has the body that was pinned to the last attempt's database. */
const unpinned = new WeakMap<Body, Body>()

/** Tests share `this`, so one that has timed out and runs on would otherwise find the next test's database. */
function pinDatabase(test: Test, db: unknown): void {
  const body = unpinned.get(test.fn) ?? test.fn
  const get = (context: object, key: string | symbol): unknown =>
    key === 'db' ? db : Reflect.get(context, key)
  // It is a proxy because Mocha looks at the function's length.
  test.fn = new Proxy(body, { apply: (fn, context, args) => fn.apply(new Proxy(context, { get }), args) })
  unpinned.set(test.fn, body)
}

/** `state` is undefined after a failed attempt that will be retried, and after a failed `beforeEach`. */
function hasFailed(test: Test): boolean {
  return test.state !== 'passed' && !test.isPending()
}

function isRetried(test: Test): boolean {
  return test.state === undefined && test.currentRetry() < test.retries()
}

/** Mocha's two seconds are too few for a first build, and all that we wait for has a limit of its own. */
function untimed(work: (context: Context) => Promise<void>): () => Promise<void> {
  return function pgtest(this: Context): Promise<void> {
    this.timeout(0)
    return work(this)
  }
}
