import type { Settings } from '../config/settings.js'
import { codeOf, messageOf } from '../errors.js'
import type { Operation } from '../reset/operation.js'
import { sqlStateOf } from '../server/connection.js'
import { Locator } from '../server/locator.js'
import { say } from '../support/say.js'
import { later } from '../support/time.js'
import type { DatabaseLease } from './database-lease.js'
import { closed } from './database-pool.js'
import { type Opened, openPool } from './open-pool.js'
import { Run } from './run.js'
import { Recorder } from './stats.js'

/** After this long without a lease, idle databases go back to the run. Jest never tells us that a file is over. */
const IDLE_MS = 2000
/** After this long, databases that nobody else could use are dropped, to free the last connection too. */
const ABANDONED_MS = 10_000
const NO_SUCH_DATABASE = '3D000'

interface Current extends Opened {
  readonly run: Run
}

/** Gives leases from a pool that it opens on demand, and opens again if the server or the template is lost. */
export class Provider {
  readonly stats = new Recorder()
  readonly #settings: Settings
  readonly #operation: Operation
  readonly #locator: Locator
  readonly #stays: boolean
  /** Pools that give no more leases, each until it is shut. */
  readonly #retired = new Set<Current>()
  readonly #shutting = new Set<Promise<void>>()
  #current?: Promise<Current>
  #acquiring = 0
  #cancelIdleTimer?: () => void
  #closed = false

  /** One that `stays` holds on to its template and its run however long it is idle. */
  constructor(settings: Settings, operation: Operation, { stays = false } = {}) {
    this.#stays = stays
    this.#settings = settings
    this.#operation = operation
    this.#locator = new Locator(settings.server)
  }

  async ready(): Promise<void> {
    const { run } = await this.#open()
    run.sweepInBackground()
  }

  async lease(test: string | undefined): Promise<DatabaseLease> {
    this.#acquiring++
    try {
      return await this.#tryLease(test, true)
    } finally {
      this.#acquiring--
      this.#restWhenIdle()
    }
  }

  /** Refuses the acquires that are waiting, and any more. */
  stopLeasing(): void {
    this.#closed = true
    this.#current?.then(({ pool }) => pool.stopLeasing(), ignore)
  }

  /**
   * Lets go of everything; call once every lease has ended. Databases that the run's other processes could
   * use are left for them, unless `drop` is set. A later lease starts afresh.
   */
  async rest({ drop }: { drop: boolean }): Promise<void> {
    this.#cancelIdleTimer?.()
    const opening = this.#current
    this.#current = undefined
    const current = await opening?.catch(ignore)
    for (const one of [...this.#retired, ...(current ? [current] : [])]) this.#shut(one, drop)
    await Promise.all(this.#shutting)
    if (!this.#current) this.#locator.letGo()
  }

  async #tryLease(test: string | undefined, mayRetry: boolean): Promise<DatabaseLease> {
    const opening = this.#open()
    const current = await opening
    try {
      if (this.#closed) throw closed()
      // Without the connection that holds their locks, the pool's databases are no longer ours.
      current.run.server.control.requireAlive()
      const lease = await current.pool.lease(test)
      current.run.sweepInBackground()
      return lease
    } catch (error) {
      const lost = codeOf(error) === 'SERVER_LOST' || sqlStateOf(error) === NO_SUCH_DATABASE
      if (!lost) throw error
      if (this.#current === opening) this.#current = undefined
      this.#retired.add(current)
      if (mayRetry) return this.#tryLease(test, false)
      throw error
    }
  }

  #open(): Promise<Current> {
    if (this.#closed) return Promise.reject(closed())
    if (this.#current) return this.#current
    const opening = this.#join()
    this.#current = opening
    // The acquires that were waiting all fail with it; a later one tries again.
    opening.catch(() => this.#current === opening && (this.#current = undefined))
    return opening
  }

  async #join(): Promise<Current> {
    const run = await Run.join(await this.#locator.locate(), this.#settings.runId)
    try {
      return { run, ...(await openPool(run, this.#settings, this.#operation, this.stats)) }
    } catch (error) {
      await run.leave({ tidy: run.server.control.alive })
      throw error
    }
  }

  #restWhenIdle(idleMs = 0): void {
    this.#cancelIdleTimer?.()
    this.#cancelIdleTimer = later(IDLE_MS, async () => {
      const opening = this.#current
      const current = await opening?.catch(ignore)
      for (const retired of this.#retired) if (retired.pool.idle) this.#shut(retired, true)
      // An acquire starts this timer again when it is over.
      if (!current || this.#current !== opening || this.#acquiring > 0) return
      const nowIdleMs = current.pool.idle ? idleMs + IDLE_MS : 0
      if (!this.#stays && nowIdleMs >= (current.shareable ? IDLE_MS : ABANDONED_MS)) {
        this.#current = undefined
        this.#shut(current, false)
      } else {
        current.pool.parkIdle()
        this.#restWhenIdle(nowIdleMs)
      }
    })
  }

  #shut(current: Current, drop: boolean): void {
    this.#retired.delete(current)
    const shutting = shut(current, drop).then(() => void this.#shutting.delete(shutting))
    this.#shutting.add(shutting)
  }
}

async function shut({ run, pool, shareable }: Current, drop: boolean): Promise<void> {
  let tidy = true
  await pool.close({ drop: drop || !shareable }).catch(error => {
    tidy = false
    if (codeOf(error) !== 'SERVER_LOST') say(messageOf(error))
  })
  await run.leave({ tidy })
}

function ignore(): undefined {
  return undefined
}
