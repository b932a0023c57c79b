import { PgtestError } from '../../../errors.js'
import { type NodeTestContext, nodeTestScope } from './node-test.js'
import { type TapContext, tapScope } from './tap.js'
import type { TestScope } from './test-scope.js'
import { type VitestContext, vitestScope } from './vitest.js'

/** The `t` of tap or node:test, Vitest's test context, or a scope for any other runner. */
export type TestContext = TestScope | TapContext | NodeTestContext | VitestContext

export function scopeOf(context: TestContext | undefined): TestScope | undefined {
  if (context === undefined) return undefined
  const has = (...methods: string[]): boolean =>
    methods.every(
      method => typeof (context as unknown as Record<string, unknown> | null)?.[method] === 'function',
    )
  if (has('onEnd', 'failed')) return context as TestScope
  if (has('teardown', 'passing')) return tapScope(context as TapContext)
  if (has('onTestFinished')) return vitestScope(context as VitestContext)
  if (has('after', 'afterEach', 'diagnostic')) return nodeTestScope(context as NodeTestContext)
  throw new PgtestError(
    'INVALID_CONFIG',
    'Expected the context of a tap, node:test or Vitest test, or a scope with onEnd(fn) and failed(). ' +
      'Jest, Mocha and Playwright have entry points of their own, such as pgtest-supervisor/jest. ' +
      'With any other runner, use supervisor.withDatabase(async db => { … }).',
  )
}
