import { PgtestError } from '../errors.js'

export interface CircusTest {
  readonly name: string
  readonly errors: unknown[]
  readonly invocations: number
  fn: (...args: unknown[]) => unknown
  mode?: string
}

/** The events that we use. `test_started` follows `test_start` unless the test is skipped. */
export type CircusEvent =
  | { readonly name: 'test_start' | 'test_started' | 'test_done'; readonly test: CircusTest }
  | { readonly name: 'run_start' | 'run_finish'; readonly test?: undefined }

/**
 * Listens to Jest's runner. Hooks will not do: they are not told the verdict, do not run for concurrent tests,
 * and ours would run before the user's. A handler is also free of time limits. Its errors fail the test.
 */
export function onCircusEvent(handle: (event: CircusEvent) => Promise<void>): void {
  // What `addEventHandler` of jest-circus appends to. That package is not a dependency of the user's project.
  const handlers: unknown = Reflect.get(globalThis, Symbol.for('EVENT_HANDLERS'))
  if (!Array.isArray(handlers)) {
    throw new PgtestError(
      'INVALID_CONFIG',
      'pgtest-supervisor/jest needs Jest 30 or later, and must be used in a test file or in setupFilesAfterEnv ' +
        '(not setupFiles or globalSetup). With an older Jest, use supervisor.withDatabase().',
    )
  }
  handlers.push((event: CircusEvent) => {
    // Jest dispatches some other events synchronously.
    if (!/^(test_(start|started|done)|run_(start|finish))$/.test(event.name)) return undefined
    return handle(event).catch(error => {
      if (!event.test) throw error
      event.test.errors.push(error)
    })
  })
}

/** Whether `jest.retryTimes()` allows the test another attempt. */
export function hasRetriesLeft(test: CircusTest): boolean {
  return test.invocations <= Number(Reflect.get(globalThis, Symbol.for('RETRY_TIMES')) ?? 0)
}
