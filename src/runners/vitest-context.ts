import type { TestScope } from '../test-scope.js'

export interface VitestContext {
  readonly task: { readonly name: string; readonly result?: { readonly state: string } }
  onTestFinished(fn: () => Promise<void>): void
}

export function vitestScope(context: VitestContext): TestScope {
  return {
    name: context.task.name,
    failed: () => context.task.result?.state === 'fail',
    onEnd: end => context.onTestFinished(end),
  }
}
