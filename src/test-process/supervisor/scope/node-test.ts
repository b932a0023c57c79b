import type { TestScope } from './test-scope.js'

export interface NodeTestContext {
  readonly name: string
  readonly signal: AbortSignal
  after(fn: () => unknown, options?: object): void
  // biome-ignore lint/suspicious/noExplicitAny: the type of a subtest's context differs between versions
  afterEach(fn: (subtest: any) => unknown): void
}

export function nodeTestScope(t: NodeTestContext): TestScope {
  // `passed` stays true in a test whose subtest has failed.
  let subtestFailed = false
  t.afterEach(subtest => (subtestFailed ||= subtest.passed === false))
  // And it is false while the test runs, which is when an explicit release asks.
  let over = false
  return {
    name: t.name,
    failed: () => subtestFailed || (over && (t as { passed?: boolean }).passed === false),
    onEnd(release: () => Promise<void>): void {
      const end = (): Promise<void> => {
        over = true
        return release()
      }
      // Hooks run in the order that they were added, so ours moves to the back whenever the test adds one.
      const after = t.after.bind(t)
      let latest = 0
      const enqueue = (): void => {
        const turn = ++latest
        after(() => turn === latest && end())
      }
      t.after = (fn, options) => {
        after(fn, options)
        enqueue()
      }
      enqueue()
      // A hook that throws cancels the rest. The signal is aborted however the test ends, and the test can be
      // given no other error by then.
      t.signal.addEventListener('abort', () => void end().catch(() => {}), { once: true })
    },
  }
}
