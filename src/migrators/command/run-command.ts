import { closeSync, fstatSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { StringDecoder } from 'node:string_decoder'
import { sqlErrorsIn } from './sql-errors.js'

const SHOWN_BYTES = 16 * 1024

export interface Command {
  readonly program: string
  readonly args: readonly string[]
  readonly cwd: string
  readonly env: NodeJS.ProcessEnv
  readonly timeoutMs: number
}

export interface Exit {
  readonly status?: number | null
  readonly signal?: string | null
  /** It could not be started, or ran out of time. */
  readonly error?: unknown
}

export interface Printed {
  /** The end of it. */
  readonly output: string
  /** The lines, from all of it, that report an SQL error. */
  readonly sqlErrors: readonly string[]
}

/**
 * Runs a program to its exit, and gives what it printed. The output goes to a file: a pipe stays open for as
 * long as any grandchild holds it, and giving up on one takes a timer, which tests may have faked.
 */
export async function runCommand(command: Command): Promise<Exit & Printed> {
  const folder = mkdtempSync(join(tmpdir(), 'pgtest-output-'))
  const log = openSync(join(folder, 'log'), 'a+', 0o600)
  // At once, so that nothing is left if this process is killed. The descriptor keeps the file alive.
  removeQuietly(folder)
  try {
    const exit = await waitForExit(command, log).catch((error: unknown): Exit => ({ error }))
    return { ...exit, output: readEnd(log), sqlErrors: sqlErrorsIn(linesOf(log)) }
  } finally {
    closeSync(log)
    removeQuietly(folder)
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

function readEnd(log: number): string {
  const start = Math.max(0, fstatSync(log).size - SHOWN_BYTES)
  const buffer = Buffer.alloc(SHOWN_BYTES)
  const text = buffer.toString('utf8', 0, readSync(log, buffer, 0, SHOWN_BYTES, start)).trimEnd()
  if (start === 0) return text
  // The cut may fall inside a password, whose remainder would not be masked.
  const firstWhole = text.indexOf('\n') + 1 || SHOWN_BYTES / 2
  return `[earlier output left out]\n${text.slice(firstWhole)}`
}

/** A line that is longer than what we show is left out. A cut could fall inside a password. */
function* linesOf(log: number): Generator<string> {
  const { size } = fstatSync(log)
  const buffer = Buffer.alloc(SHOWN_BYTES)
  const decoder = new StringDecoder()
  let unfinished = ''
  for (let start = 0; start < size; start += SHOWN_BYTES) {
    const text = decoder.write(buffer.subarray(0, readSync(log, buffer, 0, SHOWN_BYTES, start)))
    const lines = (unfinished + text).split(/[\r\n]/)
    unfinished = (lines.pop() as string).slice(0, SHOWN_BYTES)
    yield* lines.filter(line => line.length < SHOWN_BYTES)
  }
  if (unfinished.length < SHOWN_BYTES) yield unfinished
}

function removeQuietly(folder: string): void {
  try {
    rmSync(folder, { recursive: true, force: true })
  } catch {
    // Windows may refuse while the file is open.
  }
}
