// The reaper: a detached process that drops a run's databases when the process that started it has ended.
import { createInterface } from 'node:readline'
import type { Location } from '../server/server.js'
import type { Order } from './reaper.js'

/** A dead client's backend keeps its locks until its last statement, perhaps a clone, is done. */
const PATIENCE_MS = 60_000

async function main(): Promise<void> {
  const runs = new Map<string, Location>()
  for await (const line of createInterface({ input: process.stdin })) {
    const { runId, location }: Order = JSON.parse(line)
    if (location) runs.set(runId, location)
    else runs.delete(runId)
  }
  await Promise.allSettled([...runs].map(([runId, location]) => reap(runId, location)))
}

async function reap(runId: string, location: Location): Promise<void> {
  // Loaded only now: most reapers have nothing to do, and should cost little.
  const { Server } = await import('../server/server.js')
  const { leftBy, runLock, sweep } = await import('../server/sweep.js')
  const { poll } = await import('../support/time.js')
  await Server.with(location, async server => {
    await poll(PATIENCE_MS, async () => !(await server.locks.survey())(runLock(runId)))
    await sweep(server, leftBy(runId))
  })
}

main()
