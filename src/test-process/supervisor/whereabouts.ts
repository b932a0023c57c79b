import { relative } from 'node:path'
import { describeLine, ownLinesOf } from '../../shared/support/stack.js'

/** The running test's file, relative to the working directory. If it is not `given`, the runner may let us know it. */
export function testFile(given?: string): string | undefined {
  const vitest: { filepath?: string } | undefined = Reflect.get(globalThis, '__vitest_worker__')
  const jest: { getState?(): { testPath?: string } } | undefined = Reflect.get(globalThis, 'expect')
  const path = given ?? vitest?.filepath ?? jest?.getState?.().testPath ?? process.argv[1]
  return path && !path.includes('node_modules') ? relative('', path) : undefined
}

/** The innermost place in an error's stack that is in the user's own code. */
export function placeOf(error: Error, { absolute = false } = {}): string | undefined {
  const [own] = ownLinesOf(error)
  return own && (absolute ? `${own.path}:${own.line}` : describeLine(own))
}
