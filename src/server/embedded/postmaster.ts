import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { readIfPresent } from '../../support/files.js'
import { isRunning } from '../../support/is-running.js'
import { isSinceBoot } from './soundness.js'

/** PostgreSQL's main process, as its lock file describes it. The file outlasts a server that was killed. */
export interface Postmaster {
  readonly pid: number
  /** In milliseconds since 1970. */
  readonly startedAt: number
}

export function readPostmaster(serverDirectory: string): Postmaster | undefined {
  const [pid, , seconds] = readIfPresent(lockFileIn(serverDirectory))?.split('\n') ?? []
  return Number(pid) > 0 ? { pid: Number(pid), startedAt: Number(seconds) * 1000 } : undefined
}

/** False only on proof: the process has ended, or its id has since gone to another. */
export function mayBeAlive(postmaster: Postmaster | undefined): postmaster is Postmaster {
  if (!postmaster || !isRunning(postmaster.pid)) return false
  const name = process.platform === 'linux' ? readIfPresent(`/proc/${postmaster.pid}/comm`) : undefined
  return name === undefined ? isSinceBoot(postmaster.startedAt) : name.includes('post')
}

/** PostgreSQL would refuse to start if the id were in use again, or if nobody had yet reaped the dead process. */
export function forgetDeadPostmaster(serverDirectory: string): void {
  if (!mayBeAlive(readPostmaster(serverDirectory))) rmSync(lockFileIn(serverDirectory), { force: true })
}

function lockFileIn(serverDirectory: string): string {
  return join(serverDirectory, 'data', 'postmaster.pid')
}
