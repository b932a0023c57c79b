import { createDatabase } from '../server/create-database.js'
import { dropDatabase } from '../server/drop-database.js'
import { type Label, labelSql } from '../server/label.js'
import { PREFIX } from '../server/prefix.js'
import { Server } from '../server/server.js'
import { randomId } from '../support/ids.js'
import { readProperties, setUpStatements } from '../template/properties.js'
import type { PoolConfig } from './pool-config.js'

const DROPS_WORTH_A_SESSION = 5

/** Creates and drops a pool's databases on the server. It holds the lock on each for as long as it is ours. */
export class Clones {
  readonly #config: PoolConfig
  #drops = 0
  #secondSession?: Promise<Server | undefined>

  constructor(config: PoolConfig) {
    this.#config = config
  }

  /** Clones a database that nobody is in, or else the template. Returns the clone's name. */
  async make(from?: string, label: Label = { kind: 'leased' }): Promise<string> {
    const name = PREFIX + randomId()
    if (!(await this.#config.server.locks.take(name))) return this.make(from, label)
    try {
      await this.#create(name, from, label)
      return name
    } catch (error) {
      await this.drop(name).catch(() => {})
      throw error
    }
  }

  /** Puts a new clone in the place of a database, under the same name. */
  async replace(name: string, from: string | undefined): Promise<void> {
    await dropDatabase(this.#config.server, name)
    await this.#create(name, from, { kind: 'leased' })
  }

  /** If it fails, the database is left to a sweep. */
  async drop(name: string): Promise<void> {
    try {
      await dropDatabase(await this.#sessionForDrops(), name)
    } catch (error) {
      await this.#config.server.control.run(labelSql(name, { kind: 'leased' })).catch(() => {})
      throw error
    } finally {
      await this.letGo(name)
    }
  }

  /** Leaves it on the server. */
  async letGo(name: string): Promise<void> {
    const { control, locks } = this.#config.server
    if (control.alive) await locks.free(name)
  }

  async close(): Promise<void> {
    await (await this.#secondSession)?.close()
  }

  async #create(name: string, from: string | undefined, label: Label): Promise<void> {
    const { server, login, template } = this.#config
    if (from === undefined) return template.clone(name)
    const setUp = setUpStatements(await readProperties(server.control, from), name, login.role)
    await createDatabase(server, { name, from, owner: login.role, label, setUp })
  }

  /** When tests keep forcing new clones, drops get a session of their own, and overlap with the cloning. */
  async #sessionForDrops(): Promise<Server> {
    const { server } = this.#config
    server.control.requireAlive()
    if (++this.#drops === DROPS_WORTH_A_SESSION)
      this.#secondSession = Server.open(server.location).catch(() => undefined)
    const second = await this.#secondSession
    return second?.control.alive ? second : server
  }
}
