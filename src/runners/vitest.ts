import { hasFailed, type VitestContext } from '../client/scope/vitest.js'
import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { finishFile, GlobalDatabase } from './global-database.js'
import { requireSupervisor } from './require-supervisor.js'

/** Not a literal where it is imported, so that this package compiles without it. */
const VITEST: string = 'vitest'

interface Fixtures {
  db(context: VitestContext, use: (db: TestDatabase) => Promise<void>): Promise<void>
}

interface HookContext extends VitestContext {
  readonly task: VitestContext['task'] & {
    readonly retry?: number | { readonly count?: number }
  }
  skip(note: string): void
}

interface Hooks {
  beforeEach(fn: (context: HookContext) => void): void
  afterAll(fn: () => Promise<void>): void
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
    // Released when the test is finished, not with the fixture: the test's own clean-up comes in between.
    db: async ({ task, onTestFinished }, use) => use(await supervisor.acquire({ task, onTestFinished })),
  }
  return Object.assign(fixtures, { _pgtestFile: [file, { scope: 'file', auto: true }] })
}

/**
 * For a file in `setupFiles`: leases a database, sets `DATABASE_URL` and the `PG*` variables before the test
 * file imports the application, and resets it after each test.
 *
 * @example
 * await databasePerFile(supervisor)
 */
export async function databasePerFile(supervisor: Supervisor): Promise<TestDatabase> {
  requireSupervisor(supervisor, 'databasePerFile')
  const { beforeEach, afterAll }: Hooks = await import(VITEST)
  const global = await GlobalDatabase.of(supervisor)
  const attempts = new Map<object, number>()
  beforeEach(({ task, onTestFinished, skip }) => {
    if (global.skips(task)) skip(`${global.db.name} was kept for a test that failed`)
    global.beforeTest()
    const attempt = (attempts.get(task) ?? 0) + 1
    attempts.set(task, attempt)
    const retries = (typeof task.retry === 'object' ? task.retry.count : task.retry) ?? 0
    const retried = attempt <= retries
    onTestFinished(() => global.afterTest({ test: task, name: task.name, failed: hasFailed(task), retried }))
  })
  if (!modulesOutliveFile()) afterAll(() => global.finish())
  return global.db
}

/** Under `isolate: false` the application is imported once, so its database must last as long as the worker. */
function modulesOutliveFile(): boolean {
  const worker: { config?: { isolate?: boolean } } | undefined = Reflect.get(globalThis, '__vitest_worker__')
  return worker?.config?.isolate === false
}
