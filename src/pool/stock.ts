import { PgtestError } from '../errors.js'
import type { Inventory } from '../reset/inventory.js'
import { dropDatabase } from '../server/drop-database.js'
import { findHoldings } from '../server/holdings.js'
import { labelSql, PREFIX } from '../server/label.js'
import { Server } from '../server/server.js'
import { sweep } from '../server/sweep.js'
import { randomId } from '../support/ids.js'
import { now } from '../support/time.js'
import type { Template } from '../template/template.js'
import { type Breed, type Memo, PooledDatabase } from './pooled-database.js'
import type { Recorder } from './stats.js'

const DROPS_WORTH_A_SESSION = 5

/** Where a pool's databases come from and go to: other processes of the run, or the template. */
export class Stock {
  readonly #breed: Breed
  readonly #template: Template<Inventory>
  readonly #stats: Recorder
  readonly #parked = new Set<string>()
  #drops = 0
  #secondSession?: Promise<Server | undefined>

  constructor(breed: Breed, template: Template<Inventory>, stats: Recorder) {
    this.#breed = breed
    this.#template = template
    this.#stats = stats
  }

  /** A database that is ready for a test, and whose lock we hold. */
  async obtain(): Promise<PooledDatabase> {
    return (await this.#takeOver()) ?? this.#create()
  }

  /** Makes it a new clone again, under the same name. */
  async rebuild(database: PooledDatabase): Promise<void> {
    await database.disconnect()
    await dropDatabase(this.#breed.server, database.name)
    await this.#clone(database)
  }

  /** Leaves it for any process of the run. */
  async park(database: PooledDatabase): Promise<void> {
    this.#parked.add(database.name)
    await database.markClean().catch(() => {})
    await this.letGo(database)
  }

  async letGo(database: PooledDatabase): Promise<void> {
    await database.close()
    await this.#breed.server.locks.free(database.name)
  }

  async markKept({ name }: PooledDatabase, test: string | undefined): Promise<void> {
    await this.#breed.server.control.run(labelSql(name, { kind: 'kept', test }))
  }

  async drop(database: PooledDatabase): Promise<void> {
    const { server } = this.#breed
    await database.close()
    try {
      await dropDatabase(await this.#dropper(), database.name)
    } catch (error) {
      // As an orphan it is left to a sweep, and nobody tries to take it over.
      await server.control.run(labelSql(database.name, { kind: 'leased' })).catch(() => {})
      throw error
    } finally {
      if (server.control.alive) await server.locks.free(database.name)
    }
  }

  /** Drops those that we parked and nobody has taken since. */
  async dropParked(): Promise<void> {
    if (this.#parked.size === 0) return
    await sweep(this.#breed.server, ({ name, label }) => this.#parked.has(name) && label?.kind === 'pooled')
  }

  async close(): Promise<void> {
    await (await this.#secondSession)?.close()
  }

  /** When tests keep forcing new clones, drops get a session of their own, and overlap with the cloning. */
  async #dropper(): Promise<Server> {
    const { server } = this.#breed
    server.control.requireAlive()
    if (++this.#drops === DROPS_WORTH_A_SESSION)
      this.#secondSession = Server.open(server.location).catch(() => undefined)
    const second = await this.#secondSession
    return second?.control.alive ? second : server
  }

  async #takeOver(): Promise<PooledDatabase | undefined> {
    const { server } = this.#breed
    for (const { name } of await this.#findFree()) {
      if (!(await server.locks.take(name))) continue
      // Its last holder may have leased it, and died, since we looked.
      const [free] = await this.#findFree(name)
      if (!free) {
        await server.locks.free(name)
        continue
      }
      const database = new PooledDatabase(this.#breed, name)
      try {
        await database.prepare(free.memo)
        await database.markPooled()
        this.#stats.tookOver()
        return database
      } catch (error) {
        this.#stats.replaced(error, undefined)
        await this.drop(database).catch(() => {})
      }
    }
    return undefined
  }

  async #findFree(name?: string): Promise<{ name: string; memo: Memo }[]> {
    const { server, run, family } = this.#breed
    return (await findHoldings(server, name)).flatMap(({ name, label }) =>
      label?.kind === 'pooled' && label.run === run && label.family === family
        ? { name, memo: label.memo as Memo }
        : [],
    )
  }

  async #create(): Promise<PooledDatabase> {
    const database = new PooledDatabase(this.#breed, PREFIX + randomId())
    if (!(await this.#breed.server.locks.take(database.name))) return this.#create()
    try {
      await this.#clone(database)
      await database.markPooled()
      return database
    } catch (error) {
      await this.drop(database).catch(() => {})
      throw error
    }
  }

  async #clone(database: PooledDatabase): Promise<void> {
    const started = now()
    await this.#template.clone(database.name)
    try {
      await database.prepare()
    } catch (error) {
      if (error instanceof PgtestError && error.code !== 'SERVER_ERROR') throw error
      const message = `The ${this.#breed.operation.kind} reset cannot be applied to a new database. ${(error as Error).message}`
      throw new PgtestError('RESET_FAILED', message, (error as Error).cause)
    }
    this.#stats.created(now() - started)
  }
}
