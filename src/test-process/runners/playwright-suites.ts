import { PgtestError } from '../../errors.js'
import { watchDefinitions, watchFixture } from './lasting-fixtures.js'
import type { Path, ResetSchedule } from './reset-schedule.js'

interface Suite {
  readonly parent?: Suite
}

/** Playwright's private object behind a `test` function. Every declaration asks it for the current suite. */
interface TestType {
  readonly test: Record<'beforeAll' | 'afterAll', (title: string, hook: () => Promise<void>) => void>
  /** What each `extend` was given. */
  readonly fixtures: readonly { readonly fixtures: Record<string, unknown> }[]
  _currentSuite(...args: unknown[]): Suite | undefined
}

/** The rows of a worker's automatic fixtures are there before its first file starts, and stay. */
const WORKER: Path = [{ kind: 'root', id: 'worker' }]

/**
 * Calls `reach` before the `beforeAll` hooks and before the `afterAll` hooks of each suite. Returns a function
 * that gives the suites around the running test. A fixture is not told which suite a hook belongs to, so this
 * adds hooks to each suite as the test file declares it.
 */
export function followSuites(
  reach: (path: Path) => Promise<void>,
  scheduleNow: () => ResetSchedule | undefined,
): () => Path {
  let current: Path = []
  const remedy = 'give the fixture auto: true, so that it is set up before the first file.'
  const watch: Parameters<typeof watchDefinitions>[1] = (fixture, name) =>
    name.startsWith('_pgtest') ? fixture : watchFixture(fixture, { name, lasts: 'root', remedy }, scheduleNow)
  const seen = new WeakSet<Suite>()
  onDeclaration((suite, { test: { beforeAll, afterAll }, fixtures }) => {
    if (seen.has(suite)) return
    seen.add(suite)
    // The first are Playwright's own.
    for (const { fixtures: given } of fixtures.slice(1)) Object.assign(given, watchDefinitions(given, watch))
    beforeAll('pgtest', () => reach((current = pathOf(suite))))
    afterAll('pgtest', () => {
      current = pathOf(suite.parent)
      return reach(pathOf(suite))
    })
  })
  return () => {
    if (current.length <= 1) throw unsupported()
    return current
  }
}

/** In a worker, calls `act` whenever a file declares a test, a block or a hook. */
export function onDeclaration(act: (suite: Suite, type: TestType) => void): void {
  // The main process only lists the tests, and would divide them among the workers otherwise if it saw our hooks.
  if (process.env.TEST_WORKER_INDEX === undefined) return
  const prototype = testTypePrototype()
  const currentSuite = prototype._currentSuite
  prototype._currentSuite = function (...args) {
    const suite = currentSuite.apply(this, args)
    if (suite) act(suite, this)
    return suite
  }
}

function testTypePrototype(): TestType {
  const file = Object.keys(require.cache).find(path => /[\\/]playwright[\\/]lib[\\/]index\.js$/.test(path))
  const test = (file && require.cache[file]?.exports.test) ?? {}
  const symbol = Object.getOwnPropertySymbols(test).find(({ description }) => description === 'testType')
  if (!symbol || typeof test[symbol]._currentSuite !== 'function') throw unsupported()
  return Object.getPrototypeOf(test[symbol])
}

function pathOf(suite: Suite | undefined): Path {
  return suite ? [...pathOf(suite.parent), { kind: suite.parent ? 'block' : 'file', id: suite }] : WORKER
}

function unsupported(): PgtestError {
  return new PgtestError(
    'INVALID_CONFIG',
    "The options retain: 'beforeAll' and server cannot follow the suites of this version of Playwright. Update " +
      'pgtest-supervisor. In place of retain, call db.checkpoint() at the end of a beforeAll hook, and release it in afterAll.',
  )
}
