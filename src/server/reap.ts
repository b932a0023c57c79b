import { poll } from '../support/time.js'
import { type Location, Server } from './server.js'
import { runLock, sweep } from './sweep.js'

/**
 * Drops what a run that is over has left. A dead client's backend keeps its locks until its last statement,
 * perhaps a clone, is done, so this first waits a while for the run's members to be gone.
 */
export async function reap(location: Location, runId: string, patienceMs: number): Promise<void> {
  await Server.with(location, async server => {
    await poll(patienceMs, async () => !(await server.locks.survey())(runLock(runId)))
    await sweep(
      server,
      ({ state, label }) => state === 'orphaned' || (label?.kind === 'pooled' && label.run === runId),
    )
  })
}
