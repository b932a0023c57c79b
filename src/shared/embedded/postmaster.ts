import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import { readIfPresent } from '../support/files.js'
import { isRunning } from '../support/is-running.js'
import { isSinceBoot } from './soundness.js'

const PS_MS = 10_000

/** PostgreSQL's main process, as its lock file describes it. The file outlasts a server that was killed. */
export interface Postmaster {
  readonly pid: number
  /** In milliseconds since 1970. */
  readonly startedAt: number
  /** Whether it has finished starting, and takes connections. */
  readonly isReady: boolean
}

export function readPostmaster(serverDirectory: string): Postmaster | undefined {
  const [pid, , seconds, , , , , status] = readIfPresent(lockFileIn(serverDirectory))?.split('\n') ?? []
  return Number(pid) > 0
    ? { pid: Number(pid), startedAt: Number(seconds) * 1000, isReady: status?.trim() === 'ready' }
    : undefined
}

/** False only on proof: the process has ended, or its id has since gone to another program. */
export function mayBeAlive(postmaster: Postmaster | undefined): postmaster is Postmaster {
  if (!postmaster || !isRunning(postmaster.pid)) return false
  const program = programOf(postmaster.pid)
  return program ? /postgres|postmaster/.test(program) : isSinceBoot(postmaster.startedAt)
}

/** The name of the program that a process runs, if the system will tell. */
function programOf(pid: number): string | undefined {
  if (process.platform === 'linux') return readIfPresent(`/proc/${pid}/comm`)
  if (process.platform === 'win32') return undefined
  const { stdout } = spawnSync('ps', ['-p', String(pid), '-o', 'comm='], { encoding: 'utf8', timeout: PS_MS })
  // macOS gives the whole path. There is no output at all if ps could not be run.
  return stdout ? basename(stdout.trim()) : undefined
}

/** PostgreSQL would refuse to start if the id were in use again, or if nobody had yet reaped the dead process. */
export function forgetDeadPostmaster(serverDirectory: string): void {
  if (!mayBeAlive(readPostmaster(serverDirectory))) rmSync(lockFileIn(serverDirectory), { force: true })
}

function lockFileIn(serverDirectory: string): string {
  return join(serverDirectory, 'data', 'postmaster.pid')
}
