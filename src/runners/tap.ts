import type { TestScope } from '../test-scope.js'

export interface TapContext {
  readonly name: string
  readonly parent?: unknown
  passing(): boolean
  teardown(fn: () => unknown): void
  once(event: 'complete', listener: () => void): unknown
}

export function tapScope(t: TapContext): TestScope {
  return {
    name: t.name,
    failed: () => !t.passing(),
    onEnd(end: () => Promise<void>): void {
      // A teardown on the root would end it early. The root lasts as long as the process, as the lease will.
      if (!t.parent) return
      t.teardown(end)
      // A teardown of the test's own that throws cancels ours.
      t.once('complete', () => void end().catch(() => {}))
    },
  }
}
