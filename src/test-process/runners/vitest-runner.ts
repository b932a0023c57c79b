import { PgtestError } from '../../errors.js'
import type { VitestContext } from '../supervisor/scope/vitest.js'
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

interface Result {
  readonly errors?: readonly object[]
  /** Vitest 5 prints the errors of these, in place of the whole test's. */
  readonly attempts?: readonly Result[]
}

export type Task = VitestContext['task'] & Pick<Suite, 'suite' | 'file'> & { readonly result?: Result }

interface HookContext {
  readonly task: Task
  onTestFinished(fn: () => Promise<void>, timeoutMs: number): void
}

/** The methods that Vitest documents for custom runners, by what they are given. */
interface RunnerEvents {
  onBeforeRunSuite: Suite
  onAfterRunSuite: Suite
  /** After a test's body, and before its `afterEach` hooks. */
  onTaskFinished: Task
  onAfterRunTask: Task
}

type Runner = Record<string, ((...args: unknown[]) => unknown) | undefined>

export interface Vitest {
  beforeEach(fn: (context: HookContext) => Promise<void>, timeoutMs: number): void
  aroundEach?(
    fn: (runTest: () => Promise<void>, context: HookContext) => Promise<void>,
    timeoutMs: number,
  ): void
  afterAll(fn: () => unknown, timeoutMs: number): void
  readonly test: { extend(first: string | Record<string, unknown>, ...rest: unknown[]): Vitest['test'] }
  readonly TestRunner?: { readonly prototype: object }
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

  await extendRunner(vitest, 'onBeforeRunSuite', async (suite, original) => {
    isCalled = true
    await original()
    // Vitest does not report the end of a suite that is skipped or that failed while it was collected.
    const runs = suite.mode !== 'skip' && suite.mode !== 'todo' && suite.result?.state !== 'fail'
    if (runs) await listener.start(pathOf(suite))
  })
  await extendRunner(vitest, 'onAfterRunSuite', async (suite, original) => {
    await listener.end(suite, 'filepath' in suite).finally(original)
  })
  return () => isCalled
}

/** Vitest has wrapped some methods of its runner by now, so it is that object which is extended, when it is first seen. */
export async function extendRunner<Name extends keyof RunnerEvents>(
  vitest: Vitest,
  name: Name,
  extension: (about: RunnerEvents[Name], original: () => unknown) => Promise<void>,
): Promise<void> {
  // The class moved to the main entry in Vitest 4.1.
  const { prototype } = vitest.TestRunner ?? (await import(`${VITEST}/runners`)).VitestTestRunner
  const extended = new WeakSet<Runner>()
  const extend = (runner: Runner): void => {
    const original = runner[name]
    runner[name] = function (this: Runner, ...args: unknown[]): Promise<void> {
      return extension(args[0] as RunnerEvents[Name], () => original?.apply(this, args))
    }
  }
  if (name === 'onBeforeRunSuite') return extend(prototype)
  const { onBeforeRunSuite } = prototype
  prototype.onBeforeRunSuite = function (this: Runner, suite: Suite): unknown {
    if (!extended.has(this) && extended.add(this)) extend(this)
    return onBeforeRunSuite.call(this, suite)
  }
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
