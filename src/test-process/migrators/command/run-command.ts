import type { Exit } from '../../../shared/support/command.js'
import { OutputFile } from '../../../shared/support/output-file.js'
import { sqlErrorsIn } from './sql-errors.js'

export interface Command {
  readonly program: string
  readonly args: readonly string[]
  readonly cwd: string
  readonly env: NodeJS.ProcessEnv
  readonly timeoutMs: number
}

export interface Printed {
  /** The end of it. */
  readonly output: string
  /** The lines, from all of it, that report an SQL error. */
  readonly sqlErrors: readonly string[]
}

/** Runs a program to its exit, and gives what it printed. */
export async function runCommand(command: Command): Promise<Exit & Printed> {
  const log = new OutputFile()
  try {
    const exit = await waitForExit(command, log.descriptor).catch((error: unknown): Exit => ({ error }))
    return { ...exit, output: log.readEnd(), sqlErrors: sqlErrorsIn(log.lines()) }
  } finally {
    log.close()
  }
}

function waitForExit({ program, args, cwd, env, timeoutMs }: Command, log: number): Promise<Exit> {
  // On Windows, Node's own spawn cannot start the `.cmd` launchers that npm installs.
  const spawn = require('cross-spawn') as typeof import('cross-spawn')
  return new Promise((resolve, reject) => {
    // Not spawn's `timeout`, whose timer holds the process open when the program is missing.
    const limit = { signal: AbortSignal.timeout(timeoutMs), killSignal: 'SIGKILL' as const }
    spawn(program, args, { cwd, env, stdio: ['ignore', log, log], windowsHide: true, ...limit })
      .on('error', reject)
      .on('exit', (status, signal) => resolve({ status, signal }))
  })
}
