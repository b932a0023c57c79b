import type { TestScope } from './test-scope.js'

export interface TapContext {
  readonly name: string
  readonly parent?: unknown
  passing(): boolean
  teardown(fn: () => unknown): void
  once(event: 'complete', listener: () => void): unknown
}

/** What tap has but does not document. Without it, a lease still ends, with the teardowns. */
interface TapInternals {
  readonly runMain?: () => void
  /** The promise that `parent.test()` returned. */
  readonly deferred?: { readonly promise: Promise<unknown> }
  threw(error: unknown): void
}

export function tapScope(t: TapContext): TestScope {
  return {
    name: t.name,
    failed: () => !t.passing(),
    onEnd(end: () => Promise<void>): void {
      // A teardown on the root would end it early. The root lasts as long as the process, as the lease will.
      if (!t.parent) return
      const internals = t as TapContext & TapInternals
      // `afterEach` hooks run after every teardown, and may be what closes the test's clients.
      if (hasEachHooks(internals) && internals.deferred) {
        internals.deferred.promise.then(end).catch(error => internals.threw(error))
        return
      }
      t.teardown(end)
      // A teardown of the test's own that throws cancels ours. The test has failed then, and can be given no other error.
      t.once('complete', () => void end().catch(() => {}))
    },
  }
}

/** tap runs them by replacing the method with a nameless wrapper. */
function hasEachHooks({ runMain }: TapInternals): boolean {
  return runMain?.name === ''
}
