import type { TestScope } from './test-scope.js'

export interface VitestContext {
  readonly task: {
    readonly name: string
    readonly fails?: boolean
    readonly retry?: number | { readonly count?: number }
    readonly result?: { readonly state: string; readonly retryCount?: number }
  }
  onTestFinished(fn: () => Promise<void>): void
}

export function vitestScope(context: VitestContext): TestScope {
  return {
    name: context.task.name,
    failed: () => hasFailed(context.task),
    retried: () => hasRetriesLeft(context.task),
    onEnd: end => context.onTestFinished(end),
  }
}

/** Vitest turns over the state of a `test.fails` only after its last hook. */
export function hasFailed({ fails, result }: VitestContext['task']): boolean {
  return result?.state === (fails ? 'pass' : 'fail')
}

/** @internal */
export function hasRetriesLeft({ retry, result }: VitestContext['task']): boolean {
  return (result?.retryCount ?? 0) < ((typeof retry === 'object' ? retry.count : retry) ?? 0)
}
