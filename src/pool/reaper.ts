import type { Socket } from 'node:net'
import type { Location } from '../server/server.js'
import { spawnDetached } from '../support/spawn-detached.js'
import { later } from '../support/time.js'

const IDLE_MS = 2000

/** A line to the reaper: a run to clean up after if we die, or, with no location, one to forget. */
export interface Order {
  readonly runId: string
  readonly location?: Location
}

const watched = new Set<string>()
let pipe: Socket | undefined

/**
 * Has a run's databases dropped if this process ends without doing it: by `process.exit`, a signal or a crash.
 * A small detached process waits for our pipe to close. Signal handlers would have changed how we die, and
 * some runners fire no exit hooks at all. Returns a function that calls it off.
 */
export function reapOnDeath(location: Location, runId: string): () => void {
  watched.add(runId)
  pipe ??= startReaper()
  send({ runId, location })
  return () => {
    watched.delete(runId)
    send({ runId })
    later(IDLE_MS, () => {
      if (watched.size > 0) return
      pipe?.end()
      pipe = undefined
    })
  }
}

function startReaper(): Socket {
  const reaper = spawnDetached(require.resolve('./reaper-main.js'), [], ['pipe', 'ignore', 'ignore'])
  // Without it, the next run's sweep does its work.
  reaper.on('error', () => {})
  return (reaper.stdin as Socket).on('error', () => {}).unref()
}

// By the pipe, because a password in the arguments would show in a process listing.
function send(order: Order): void {
  const certificatesAsText = (_key: string, value: { type?: string; data?: number[] } | null): unknown =>
    value?.type === 'Buffer' ? Buffer.from(value.data ?? []).toString() : value
  pipe?.write(`${JSON.stringify(order, certificatesAsText)}\n`)
}
