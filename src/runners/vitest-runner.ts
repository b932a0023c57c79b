import type { VitestContext } from '../client/scope/vitest.js'
import { PgtestError } from '../errors.js'
import type { Path } from './reset-schedule.js'

/** It is not a literal where it is imported, so that this package compiles without Vitest. */
const VITEST: string = 'vitest'

export interface Suite {
  readonly mode: string
  readonly result?: { readonly state: string }
  readonly suite?: Suite
  readonly file: Suite
  /** Only a file has one. */
  readonly filepath?: string
}

interface HookContext {
  readonly task: VitestContext['task'] &
    Pick<Suite, 'suite' | 'file'> & { readonly retry?: number | { readonly count?: number } }
  onTestFinished(fn: () => Promise<void>, timeoutMs: number): void
}

interface Runner {
  onBeforeRunSuite(suite: Suite): unknown
  onAfterRunSuite(suite: Suite): unknown
}

export interface Vitest {
  beforeEach(fn: (context: HookContext) => Promise<void>, timeoutMs: number): void
  afterAll(fn: () => unknown, timeoutMs: number): void
  readonly TestRunner?: { readonly prototype: Runner }
}

interface SuiteListener {
  start(path: Path): Promise<void>
  end(suite: Suite, isFile: boolean): Promise<void>
}

const following = new WeakMap<object, () => boolean>()

export async function importVitest(): Promise<Vitest> {
  const vitest = await import(VITEST)
  if ('onTestFinished' in vitest) return vitest
  throw new PgtestError(
    'INVALID_CONFIG',
    'pgtest-supervisor/vitest needs Vitest 1.6 or later. Upgrade Vitest.',
  )
}

/**
 * Tells the listener when each suite starts and ends, once for each `owner`. A set-up file cannot add hooks to
 * nested suites, so this extends the two methods that Vitest documents for custom runners. They are called before
 * a suite's first hook and after its last, even if a hook throws. Returns whether Vitest has called them yet.
 */
export async function followSuites(
  vitest: Vitest,
  owner: object,
  listener: SuiteListener,
): Promise<() => boolean> {
  const known = following.get(owner)
  if (known) return known
  let isCalled = false
  following.set(owner, () => isCalled)

  // The class moved to the main entry in Vitest 4.1.
  const runner: Runner = (vitest.TestRunner ?? (await import(`${VITEST}/runners`)).VitestTestRunner).prototype
  const { onBeforeRunSuite, onAfterRunSuite } = runner
  runner.onBeforeRunSuite = async function (suite) {
    isCalled = true
    await onBeforeRunSuite.call(this, suite)
    // Vitest does not report the end of a suite that is skipped or that failed while it was collected.
    const runs = suite.mode !== 'skip' && suite.mode !== 'todo' && suite.result?.state !== 'fail'
    if (runs) await listener.start(pathOf(suite))
  }
  runner.onAfterRunSuite = async function (suite) {
    await listener.end(suite, 'filepath' in suite)
    await onAfterRunSuite.call(this, suite)
  }
  return () => isCalled
}

export function pathOf(suite: Suite): Path {
  if ('filepath' in suite) return [{ kind: 'file', id: suite }]
  return [...pathOf(suite.suite ?? suite.file), { kind: 'block', id: suite }]
}

export function workerConfig(): { isolate?: boolean; sequence?: { hooks?: string } } {
  return Reflect.get(globalThis, '__vitest_worker__')?.config ?? {}
}

/** Before 3.2, Vitest would take a fixture whose scope is the file for one whose scope is the test. */
export function hasFileFixtures(): boolean {
  try {
    return !/^([0-2]\.|3\.[01]\.)/.test(require(`${VITEST}/package.json`).version)
  } catch {
    return true
  }
}
