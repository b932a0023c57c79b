// The reaper: a detached process that drops a run's databases when the process that started it has ended.
import { createInterface } from 'node:readline'
import type { Location } from '../server/server.js'
import type { Order } from './reaper.js'

const PATIENCE_MS = 60_000

async function main(): Promise<void> {
  const runs = new Map<string, Location>()
  for await (const line of createInterface({ input: process.stdin })) {
    const { runId, location }: Order = JSON.parse(line)
    if (location) runs.set(runId, location)
    else runs.delete(runId)
  }
  if (runs.size === 0) return
  // Loaded only now: most reapers have nothing to do, and should cost little.
  const { reap } = await import('../server/reap.js')
  await Promise.allSettled([...runs].map(([runId, location]) => reap(location, runId, PATIENCE_MS)))
}

main()
