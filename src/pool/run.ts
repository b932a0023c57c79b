import { type Location, Server } from '../server/server.js'
import { isGarbage, runLock, survey, sweep } from '../server/sweep.js'
import { randomId } from '../support/ids.js'
import { reapOnDeath } from './reaper.js'

/**
 * Membership of a run: the processes that pass databases to one another. It is the command of `pgtest run`,
 * or else all that use the embedded server while it is up, or else one Supervisor alone.
 */
export class Run {
  readonly id: string
  readonly shared: boolean
  /**
   * The embedded server can span two runs of a runner, if one follows the other closely. This tells them
   * apart, for databases that remember their tests.
   */
  readonly launcher?: number
  readonly #dismissReaper?: () => void
  #sweeping?: Promise<void>

  private constructor(
    readonly server: Server,
    runId: string | undefined,
    reap: boolean,
  ) {
    const { bootId } = server.location
    this.id = runId ?? bootId ?? randomId()
    this.shared = (runId ?? bootId) !== undefined
    if (!runId) this.launcher = process.ppid
    // The embedded server's keeper cleans up after its clients.
    if (reap && !server.embedded) this.#dismissReaper = reapOnDeath(server.location, this.id)
  }

  /** Joins the run that `pgtest run` has named, or else the one that the server implies. */
  static join(location: Location, runId: string | undefined): Promise<Run> {
    return Run.#enter(location, runId, runId === undefined)
  }

  /** Starts a run for other processes to join. */
  static found(location: Location): Promise<Run> {
    return Run.#enter(location, randomId(), true)
  }

  static async #enter(location: Location, runId: string | undefined, reap: boolean): Promise<Run> {
    const run = new Run(await Server.open(location), runId, reap)
    await run.server.locks.share(runLock(run.id))
    return run
  }

  /** Drops what dead runs left, once, on a connection of its own so that no test waits for it. */
  sweepInBackground(): void {
    this.#sweeping ??= survey(this.server)
      .then(async found => {
        if (!found.some(holding => !holding.held && isGarbage(holding))) return
        await Server.with(this.server.location, server => sweep(server, isGarbage))
      })
      // It is not this run's mess. `pgtest clean` says what is wrong.
      .catch(() => {})
  }

  /** `tidy` says that nothing of this run is left to drop. */
  async leave({ tidy }: { tidy: boolean }): Promise<void> {
    await this.#sweeping
    await this.server.close()
    if (tidy) this.#dismissReaper?.()
  }
}
