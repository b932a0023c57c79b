import type { ChildProcess, StdioOptions } from 'node:child_process'
import { parse } from 'node:path'

/** Runs one of our scripts so that it outlives us, ignores our Ctrl-C, and holds none of our output pipes. */
export function spawnDetached(
  script: string,
  args: readonly string[],
  stdio: StdioOptions,
  variables: NodeJS.ProcessEnv = {},
): ChildProcess {
  const { spawn } = require('node:child_process') as typeof import('node:child_process')
  // A runner's loaders, debugger port and coverage are not meant for it, nor is our guard. Yarn's resolver is.
  const NODE_OPTIONS = process.versions.pnp ? process.env.NODE_OPTIONS : ''
  const child = spawn(process.execPath, [script, ...args], {
    cwd: parse(script).root,
    detached: true,
    env: { ...process.env, NODE_OPTIONS, NODE_V8_COVERAGE: '', PGTEST_GUARD: '', ...variables },
    stdio,
    windowsHide: true,
  })
  child.unref()
  return child
}
