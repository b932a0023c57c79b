import { PgtestError } from '../../errors.js'

export interface CircusBlock {
  readonly parent?: CircusBlock
  readonly children: readonly (CircusBlock | CircusTest)[]
}

export interface CircusTest {
  readonly name: string
  readonly parent: CircusBlock
  readonly errors: unknown[]
  readonly invocations: number
  fn: (...args: unknown[]) => unknown
  concurrent: boolean
}

type TestEvent = 'test_started' | 'test_fn_failure' | 'test_done'

/** The events that we use. A test that is skipped has none of its own. */
export type CircusEvent =
  | { readonly name: 'run_start'; readonly root: CircusBlock }
  | { readonly name: 'run_finish' }
  | { readonly name: 'run_describe_start' | 'run_describe_finish'; readonly describeBlock: CircusBlock }
  | { readonly name: TestEvent; readonly test: CircusTest }

type Handler = (
  event: { readonly name: string; readonly test?: CircusTest },
  state: { readonly rootDescribeBlock: CircusBlock },
) => Promise<void> | undefined

/** It is not a literal where it is required, because the package is no dependency of ours. */
const JEST_GLOBALS: string = '@jest/globals'

/** The handlers that are to be added when Jest's own list of them has been found. */
const waiting: Handler[] = []

/**
 * Listens to jest-circus, which is Jest's runner. Hooks will not do: they are not told the verdict, and ours would
 * run before the user's. A handler is also free of time limits. Its errors fail the test, or else the file.
 */
export function onCircusEvent(handle: (event: CircusEvent) => Promise<void>): void {
  const forTest = (name: TestEvent, test: CircusTest): Promise<void> =>
    handle({ name, test }).catch(error => void test.errors.push(error))
  // Before Jest 29.6 there is no `test_started`, so the test's first hook or its body stands for that event.
  const starting = new Set<CircusTest>()
  const start = (test?: CircusTest): Promise<void> | undefined =>
    test && starting.delete(test) ? forTest('test_started', test) : undefined

  // It is not async, because Jest dispatches some other events synchronously.
  addHandler((event, state) => {
    const test = event.test as CircusTest
    if (event.name === 'test_start') starting.add(test)
    if (event.name === 'test_skip' || event.name === 'test_todo') starting.delete(test)
    if (event.name === 'test_started' || event.name === 'test_fn_start') return start(test)
    if (event.name === 'hook_start' && startsConcurrentTestsEarly()) return start([...starting][0])
    if (event.name === 'test_done' || event.name === 'test_fn_failure') return forTest(event.name, test)
    if (event.name === 'run_start') return handle({ name: 'run_start', root: state.rootDescribeBlock })
    return /^run_(finish|describe_(start|finish))$/.test(event.name)
      ? handle(event as CircusEvent)
      : undefined
  })
}

/**
 * Fails the file's tests if jest-circus does not tell us of them. Its events are no public interface, and without
 * them nothing would be reset while every test went on passing. Hooks are public, so two of ours check on the events.
 */
export function requireCircusEvents(): void {
  // Jest refuses a hook that is added this late.
  if (circusState()?.hasStarted) return
  const count = { hooks: 0, test_started: 0, test_done: 0 }
  onCircusEvent(async ({ name }) => {
    if (name === 'test_started' || name === 'test_done') count[name]++
  })
  const check = (heard: number, when: string): void => {
    if (heard >= count.hooks) return
    throw new PgtestError(
      'INVALID_CONFIG',
      `Jest did not tell pgtest-supervisor when a test ${when}, so the database is not being reset. ` +
        'Upgrade pgtest-supervisor, or go back to the last version of Jest that worked. If a testRunner is configured, remove it.',
    )
  }
  addHook('beforeEach', () => {
    count.hooks++
    check(count.test_started, 'started')
  })
  addHook('afterAll', () => check(count.test_done, 'ended'))
}

/** In `setupFiles` Jest has no hooks yet, so the hook is added when Jest defines the global of that name. */
function addHook(name: 'beforeEach' | 'afterAll', hook: () => void): void {
  // Jest itself provides this module, also under `injectGlobals: false`.
  const add = Reflect.get(globalThis, name) ?? (isCircusLoaded() && require(JEST_GLOBALS)[name])
  if (add) return void add(hook)
  const earlier = Object.getOwnPropertyDescriptor(globalThis, name)?.set
  Object.defineProperty(globalThis, name, {
    configurable: true,
    set(value: (hook: () => void) => void) {
      Object.defineProperty(globalThis, name, { value, writable: true, enumerable: true })
      earlier?.(value)
      value(hook)
    },
  })
}

/** Jest 29 starts the bodies of all concurrent tests before any other test, and without their hooks or events. */
export function startsConcurrentTestsEarly(): boolean {
  return publishedHandlers() === undefined
}

/** Whether jest-circus has been loaded, which happens between `setupFiles` and `setupFilesAfterEnv`. */
export function isCircusLoaded(): boolean {
  return stateSymbol() !== undefined
}

function circusState(): { readonly hasStarted?: boolean } | undefined {
  const symbol = stateSymbol()
  return symbol && Reflect.get(globalThis, symbol)
}

function stateSymbol(): symbol | undefined {
  return Object.getOwnPropertySymbols(globalThis).find(
    ({ description }) => description === 'JEST_STATE_SYMBOL',
  )
}

export function concurrentTestsOf(block: CircusBlock): CircusTest[] {
  return block.children.flatMap(child =>
    'children' in child ? concurrentTestsOf(child) : child.concurrent ? [child] : [],
  )
}

/** Whether `jest.retryTimes()` allows the test another attempt. */
export function hasRetriesLeft(test: CircusTest): boolean {
  return test.invocations <= Number(Reflect.get(globalThis, Symbol.for('RETRY_TIMES')) ?? 0)
}

/** What `addEventHandler` of jest-circus appends to, since Jest 30. That package is not the user's dependency. */
function publishedHandlers(): Handler[] | undefined {
  return Reflect.get(globalThis, Symbol.for('EVENT_HANDLERS'))
}

function addHandler(handler: Handler): void {
  if (!(Symbol.for('jest-native-promise') in globalThis)) {
    throw new PgtestError(
      'INVALID_CONFIG',
      'pgtest-supervisor/jest must be used in a test file, in setupFiles or in setupFilesAfterEnv, and not in globalSetup.',
    )
  }
  const published = publishedHandlers()
  if (published) published.push(handler)
  else if (waiting.push(handler) === 1) catchHandlers()
}

/**
 * Jest 29 keeps its handlers in a private array, and its only official way to add one is a test environment. Users
 * often have their own environment, so instead we catch that array when Jest next loops over it. This also serves
 * `setupFiles`, which run before the array exists. Each test file has its own `Array`.
 */
function catchHandlers(): void {
  const stopRefusing = isCircusLoaded() ? undefined : refuseJasmine()
  const iterate = Array.prototype[Symbol.iterator]
  Array.prototype[Symbol.iterator] = function (this: unknown[]) {
    if (typeof this[0] === 'function' && this[0].name === 'eventHandler') {
      Array.prototype[Symbol.iterator] = iterate
      this.push(...waiting.splice(0))
      stopRefusing?.()
    }
    return iterate.call(this)
  }
}

/** jest-jasmine2 has no events, so nothing would ever be reset. It sets this global when it loads. */
function refuseJasmine(): () => void {
  const refuse = (): never => {
    throw new PgtestError(
      'INVALID_CONFIG',
      "pgtest-supervisor/jest needs Jest's default runner. Remove testRunner: 'jest-jasmine2' from its configuration.",
    )
  }
  if ('jasmine' in globalThis) refuse()
  Object.defineProperty(globalThis, 'jasmine', { configurable: true, set: refuse })
  return () => Reflect.deleteProperty(globalThis, 'jasmine')
}
