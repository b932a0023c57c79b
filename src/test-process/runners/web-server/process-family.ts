// Stops a server and everything that it has started. The server leads a process group, which covers `npm start`, a
// shell and most frameworks' workers. A child can leave the group, and can outlive its parent. On Linux such a child
// is still found, by its parent or by a variable that it has inherited from the server.
import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { isRunning } from '../../../shared/support/is-running.js'
import { poll } from '../../../shared/support/time.js'

/** The server gets this variable, with the family's `id` as its value. */
export const FAMILY_VARIABLE = 'PGTEST_SERVER_FAMILY'

/** How long the processes have to exit after each signal. */
const GRACE_MS = 2000

export interface Family {
  readonly id: string
  /** The process id of the server, which is also that of its group. */
  readonly leader: number
}

interface Process {
  readonly pid: number
  readonly parent: number
  readonly group: number
  readonly variables: string
}

export async function stopFamily(family: Family): Promise<void> {
  if (process.platform === 'win32') {
    spawnSync('taskkill', ['/pid', String(family.leader), '/T', '/F'], { windowsHide: true })
    return
  }
  let members: number[] = []
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    // As a negative number, the leader's id stands for its whole group.
    members = process.platform === 'linux' ? findMembers(family, members) : [-family.leader]
    if (members.length === 0) return
    for (const pid of members) signalIfRunning(pid, signal)
    await poll(GRACE_MS, () => !members.some(isRunning))
  }
}

/** `known` are members that were found earlier, and whose parents may have exited since. */
function findMembers({ id, leader }: Family, known: readonly number[]): number[] {
  const all = readdirSync('/proc').flatMap(name => (/^\d+$/.test(name) ? readProcess(Number(name)) : []))
  const members = new Set(
    all.filter(
      ({ pid, group, variables }) =>
        group === leader || known.includes(pid) || variables.includes(`${FAMILY_VARIABLE}=${id}\0`),
    ),
  )
  // A loop over a Set also visits what is added on the way.
  for (const { pid } of members) for (const other of all) if (other.parent === pid) members.add(other)
  return [...members].map(({ pid }) => pid).filter(isRunning)
}

/** Gives nothing for a process that has ended. */
function readProcess(pid: number): Process[] {
  const stat = readIfAllowed(`/proc/${pid}/stat`)
  // The program's name comes before these fields, in parentheses, and may itself hold any character.
  const [, parent, group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  const variables = readIfAllowed(`/proc/${pid}/environ`)
  return stat ? [{ pid, parent: Number(parent), group: Number(group), variables }] : []
}

function readIfAllowed(path: string): string {
  try {
    return readFileSync(path, 'latin1')
  } catch {
    // The process has ended, or is another user's.
    return ''
  }
}

function signalIfRunning(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal)
  } catch {
    // It has ended by itself.
  }
}
