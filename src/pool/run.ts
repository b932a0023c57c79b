import { type Location, Server } from '../server/server.js'
import { isGarbage, runLock, survey, sweep } from '../server/sweep.js'
import { randomId } from '../support/ids.js'
import { reapOnDeath } from './reaper.js'

/**
 * Membership of a run: the processes that pass databases to one another. It is the command of `pgtest run`,
 * or else all that use the embedded server while it is up, or else one Supervisor alone.
 */
export class Run {
  #dismissReaper?: () => void
  #sweeping?: Promise<void>

  private constructor(
    readonly server: Server,
    readonly id: string,
    readonly kind: 'command' | 'embedded' | 'alone',
  ) {}

  /** Joins the run that `pgtest run` has named, if that is alive on this server; or else the one it implies. */
  static async join(location: Location, named: string | undefined): Promise<Run> {
    const server = await Server.open(location)
    if (named && (await server.locks.survey())(runLock(named)))
      return new Run(server, named, 'command').#enter()
    if (location.bootId) return new Run(server, location.bootId, 'embedded').#enter()
    return Run.#found(server)
  }

  /** Starts a run for other processes to join. */
  static async found(location: Location): Promise<Run> {
    return Run.#found(await Server.open(location))
  }

  static #found(server: Server): Promise<Run> {
    const run = new Run(server, randomId(), 'alone')
    // The embedded server's keeper cleans up after its clients.
    if (!server.embedded) run.#dismissReaper = reapOnDeath(server.location, run.id)
    return run.#enter()
  }

  /** Drops what dead runs left, once, on a connection of its own so that no test waits for it. */
  sweepInBackground(): void {
    this.#sweeping ??= survey(this.server)
      .then(async found => {
        if (!found.some(holding => !holding.held && isGarbage(holding))) return
        await Server.with(this.server.location, async server => {
          // Exit waits for this, so it must not wait long for anybody else.
          await server.control.run("SET lock_timeout = '1s'")
          await sweep(server, isGarbage)
        })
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

  async #enter(): Promise<Run> {
    await this.server.locks.share(runLock(this.id))
    return this
  }
}
