import { codeOf, messageOf, PgtestError } from '../errors.js'
import type { Evidence } from '../reset/operation.js'
import { createDatabase } from '../server/create-database.js'
import { dropDatabase } from '../server/drop-database.js'
import { type Label, labelSql } from '../server/label.js'
import { PREFIX } from '../server/prefix.js'
import { Server } from '../server/server.js'
import { identifier } from '../server/sql.js'
import { evict, findVisitors } from '../server/visitors.js'
import { randomId } from '../support/ids.js'
import { readProperties, setUpStatements } from '../template/properties.js'
import type { PoolConfig } from './pool-config.js'
import { PooledDatabase } from './pooled-database.js'

const DROPS_WORTH_A_SESSION = 5

/** Creates, copies and drops a pool's databases. It holds the lock on each for as long as it exists. */
export class DatabaseFactory {
  readonly #config: PoolConfig
  #drops = 0
  #secondSession?: Promise<Server | undefined>

  constructor(config: PoolConfig) {
    this.#config = config
  }

  /** A new clone of the template, with the pool's operation applied. */
  async create(): Promise<PooledDatabase> {
    const database = new PooledDatabase(this.#config, await this.#lockNewName())
    try {
      await this.#clone(database)
      return database
    } catch (error) {
      await this.drop(database).catch(() => {})
      throw error
    }
  }

  /** Makes it a new clone again under the same name: of a snapshot, or else of the template. */
  async rebuild(database: PooledDatabase, snapshot?: string): Promise<Evidence> {
    await database.disconnect()
    await dropDatabase(this.#config.server, database.name)
    if (snapshot === undefined) return this.#clone(database)
    await this.#copy(snapshot, database.name, { kind: 'leased' })
    return database.adoptClone()
  }

  /** Copies it as it is now, and returns the copy's name. PostgreSQL allows nobody in it meanwhile. */
  async snapshot(database: PooledDatabase, label: Label): Promise<string> {
    const { control } = this.#config.server
    const name = await this.#lockNewName()
    await database.disconnect()
    try {
      await evict(control, database.name, await findVisitors(control, database.name))
      await this.#copy(database.name, name, label)
      return name
    } catch (error) {
      await this.dropByName(name).catch(() => {})
      throw error
    } finally {
      await database.connect()
    }
  }

  /** Gives it a new name and comment, and lets go of it. Its old name is free for `rebuild`. */
  async setAside(database: PooledDatabase, label: Label): Promise<string> {
    const { control, locks } = this.#config.server
    const name = await this.#lockNewName()
    await database.disconnect()
    try {
      await evict(control, database.name, await findVisitors(control, database.name))
      await control.run(
        `ALTER DATABASE ${identifier(database.name)} RENAME TO ${identifier(name)}; ${labelSql(name, label)}`,
      )
      return name
    } finally {
      await locks.free(name)
    }
  }

  /** Leaves it on the server. */
  async letGo(database: PooledDatabase): Promise<void> {
    await database.disconnect()
    await this.#config.server.locks.free(database.name)
  }

  async drop(database: PooledDatabase): Promise<void> {
    await database.disconnect()
    await this.dropByName(database.name)
  }

  /** If it fails, the database is left to a sweep. */
  async dropByName(name: string): Promise<void> {
    const { server } = this.#config
    try {
      await dropDatabase(await this.#sessionForDrops(), name)
    } catch (error) {
      await server.control.run(labelSql(name, { kind: 'leased' })).catch(() => {})
      throw error
    } finally {
      if (server.control.alive) await server.locks.free(name)
    }
  }

  async close(): Promise<void> {
    await (await this.#secondSession)?.close()
  }

  async #lockNewName(): Promise<string> {
    const name = PREFIX + randomId()
    return (await this.#config.server.locks.take(name)) ? name : this.#lockNewName()
  }

  async #clone(database: PooledDatabase): Promise<Evidence> {
    await this.#config.template.clone(database.name)
    try {
      const evidence = await database.adoptClone()
      await database.prepare(evidence)
      return evidence
    } catch (error) {
      if (error instanceof PgtestError && codeOf(error) !== 'SERVER_ERROR') throw error
      const message = `The ${this.#config.operation.kind} reset cannot be applied to a new database. ${messageOf(error)}`
      throw new PgtestError('RESET_FAILED', message, (error as Error).cause)
    }
  }

  async #copy(from: string, name: string, label: Label): Promise<void> {
    const { server, login } = this.#config
    const owner = login.role
    const setUp = setUpStatements(await readProperties(server.control, from), name, owner)
    await createDatabase(server, { name, from, owner, label, setUp })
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
