// Runs the project's own tools, such as its test runner or its formatter. They load the project's configuration, which
// is code and may connect to a database, so they run under the guard.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { withGuard } from '../../../test-process/guard/with-guard.js'
import { installedFolder, manifestIn } from './project.js'

const TIMEOUT_MS = 120_000
const SHOWN_LINES = 12

export interface ToolOptions {
  readonly cwd?: string
  readonly env?: Readonly<Record<string, string>>
  readonly input?: string
  /** For a tool that answers even when it exits with an error. */
  readonly mayFail?: boolean
}

/** The command that starts a package's program on this Node. Throws if the package is not installed. */
export function programOf(name: string, program = name): string[] {
  const folder = installedFolder(name)
  const { bin } = folder ? manifestIn(folder) : {}
  const script = typeof bin === 'string' ? bin : bin?.[program]
  if (!folder || !script) throw new Error(`${name} is not installed.`)
  return [process.execPath, join(folder, script)]
}

/** What the tool prints to its standard output. If it fails, the error has the start of its complaint. */
export function runTool(
  [program = '', ...args]: readonly string[],
  options: ToolOptions = {},
): Promise<string> {
  const { cwd, input, mayFail } = options
  const env = { ...process.env, ...options.env, NO_COLOR: '1', FORCE_COLOR: '0' }
  const limits = { timeout: TIMEOUT_MS, killSignal: 'SIGKILL' as const, maxBuffer: 2 ** 28 }
  const run = (): Promise<string> =>
    new Promise((resolve, reject) => {
      const child = execFile(program, args, { cwd, env, ...limits }, (error, stdout, stderr) => {
        if (!error || (mayFail && stdout)) return resolve(stdout)
        const lines = (stderr.trim() || stdout.trim() || error.message).split('\n')
        const told = lines.filter(line => line.trim() && !/^\s+at /.test(line))
        reject(new Error(told.slice(0, SHOWN_LINES).join('\n')))
      })
      child.stdin?.on('error', () => {}).end(input)
    })
  return withGuard({ policy: 'refuse', during: 'migration' }, run)
}
