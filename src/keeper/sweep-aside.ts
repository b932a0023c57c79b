import { Server } from '../shared/server/server.js'
import { isGarbage, type Selector, survey, sweep } from '../shared/server/sweep.js'

/** Drops what dead runs left, on a connection of its own so that no test waits for it. Never rejects. */
export async function sweepAside(server: Server): Promise<void> {
  // Version 0.1 leaves databases on the embedded server, with no lock, between one test file and the next.
  const select: Selector = holding =>
    isGarbage(holding) && !(holding.label?.kind === 'pooled' && holding.label.run === server.location.bootId)
  try {
    if (!(await survey(server)).some(holding => !holding.held && select(holding))) return
    await Server.with(server.location, async aside => {
      // Exit waits for this, so it must not wait long for anybody else.
      await aside.control.run("SET lock_timeout = '1s'")
      await sweep(aside, select)
    })
  } catch {
    // A failure to drop what other runs left must not fail this run. `pgtest clean` reports the cause.
  }
}
