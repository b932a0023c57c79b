// Creating and dropping a database each take tens of milliseconds, while renaming one takes almost none. So a database
// that cannot be reset in place is replaced by exchanging names with a new clone. That clone is made ahead of need where
// it can be, and the old database is dropped in the background.
import { createDatabase, newDatabaseName } from '../../shared/server/create-database.js'
import { dropDatabase } from '../../shared/server/drop-database.js'
import { type Label, labelSql } from '../../shared/server/label.js'
import { Server } from '../../shared/server/server.js'
import { identifier } from '../../shared/server/sql.js'
import { Tasks } from '../../shared/support/tasks.js'
import { now, sleep } from '../../shared/support/time.js'
import { readProperties, setUpStatements } from '../template/properties.js'
import type { PoolConfig } from './pool-config.js'

/** After this many drops, they get a connection of their own. */
const DROPS_WORTH_A_SESSION = 5
/** Work in the background waits this long, so that it does not take the cores from the reset that a test waits for. */
const HEAD_START_MS = 40

type Purpose = 'drops' | 'spares'

/** Creates and drops a pool's databases on the server. It holds the lock on each for as long as it is ours. */
export class Clones {
  readonly #config: PoolConfig
  readonly #background = new Tasks()
  #spare?: Promise<string | undefined>
  #drops = 0
  readonly #sessions: Partial<Record<Purpose, Promise<Server | undefined>>> = {}

  constructor(config: PoolConfig) {
    this.#config = config
  }

  /** Clones a database that nobody is in, or else the template. Returns the clone's name. */
  async make(from?: string, label: Label = { kind: 'leased' }, purpose?: Purpose): Promise<string> {
    const name = newDatabaseName()
    if (!(await this.#config.server.locks.take(name))) return this.make(from, label, purpose)
    try {
      await this.#create(await this.#session(purpose), name, from, label)
      return name
    } catch (error) {
      // The first error is the one to report. What cannot be dropped now is left to a sweep.
      await this.drop(name).catch(() => {})
      throw error
    }
  }

  /**
   * Puts a new clone in the place of a database, under the same name. A test that needs one is seldom the last, so
   * from then on the next clone of the template is made ahead of need.
   */
  async replace(name: string, from: string | undefined): Promise<void> {
    const taken = from === undefined ? this.#spare : undefined
    if (taken) this.#spare = undefined
    const asked = now()
    const fresh = (await taken) ?? (await this.make(from))
    // If this test had to wait for its clone, the next test probably will too, so the next clone is begun at once.
    const headStartMs = now() - asked > 1 ? 0 : HEAD_START_MS
    await this.#swap(name, fresh).catch(error => this.drop(fresh).finally(() => Promise.reject(error)))
    if (from === undefined)
      this.#spare ??= sleep(headStartMs)
        .then(() => this.make(undefined, undefined, 'spares'))
        // The reset that wants the spare then makes a clone itself, and meets the same error.
        .catch(() => undefined)
  }

  /** If it fails, the database is left to a sweep. */
  async drop(name: string, purpose = this.#purposeOfDrop()): Promise<void> {
    try {
      await dropDatabase(await this.#session(purpose), name)
    } catch (error) {
      // The drop's error is the one to report, and this fails for the same reasons.
      await this.#config.server.control.run(labelSql(name, { kind: 'leased' })).catch(() => {})
      throw error
    } finally {
      await this.letGo(name)
    }
  }

  /** Gives up our lock on a database, and leaves it on the server. */
  async letGo(name: string): Promise<void> {
    const { control, locks } = this.#config.server
    if (control.alive) await locks.free(name)
  }

  async close(): Promise<void> {
    const spare = await this.#spare
    // The sweep that follows the pool's closing tries again.
    if (spare) await this.drop(spare).catch(() => {})
    await this.#background.allDone()
    for (const session of Object.values(this.#sessions)) await (await session)?.close()
  }

  /** Gives the clone `fresh` the name `name`. The old database takes the clone's name, and is dropped in the background. */
  async #swap(name: string, fresh: string): Promise<void> {
    const { server } = this.#config
    const { control, locks } = server
    const rename = (from: string, to: string): string =>
      `ALTER DATABASE ${identifier(from)} RENAME TO ${identifier(to)}; ${labelSql(to, { kind: 'leased' })}`
    // PostgreSQL would wait 5 s for anybody who is in it, and then refuse.
    const [{ isVacant } = { isVacant: false }] = await control.cached<{ isVacant: boolean }>(
      `SELECT pg_stat_get_db_numbackends(oid) = 0 AND NOT EXISTS (SELECT FROM pg_prepared_xact() WHERE dbid = oid) AS "isVacant"
       FROM pg_database WHERE datname = $1`,
      [name],
    )
    const passing = newDatabaseName()
    const exchange = `${rename(name, passing)}; ${rename(fresh, name)}; ${rename(passing, fresh)}`
    // Somebody may have connected since. The slower way below ends that connection, or throws.
    if (isVacant && (await control.run(exchange).catch(() => undefined))) {
      return void this.#background.add(
        sleep(HEAD_START_MS)
          .then(() => this.drop(fresh, 'drops'))
          // The sweep that follows the pool's closing tries again.
          .catch(() => {}),
      )
    }
    await dropDatabase(server, name)
    await control.run(rename(fresh, name))
    await locks.free(fresh)
  }

  async #create(server: Server, name: string, from: string | undefined, label: Label): Promise<void> {
    const { login, template } = this.#config
    if (from === undefined) return template.clone(name, server)
    const setUp = setUpStatements(await readProperties(server.control, from), name, login.role)
    await createDatabase(server, { name, from, owner: login.role, label, setUp })
  }

  #purposeOfDrop(): Purpose | undefined {
    return ++this.#drops >= DROPS_WORTH_A_SESSION ? 'drops' : undefined
  }

  /** Work that no test waits for gets a session of its own, so that it holds up none that a test does wait for. */
  async #session(purpose?: Purpose): Promise<Server> {
    const { server } = this.#config
    server.control.requireAlive()
    // A full server may refuse another session, and the pool's own then serves.
    const own =
      purpose && (await (this.#sessions[purpose] ??= Server.open(server.location).catch(() => undefined)))
    return own?.control.alive ? own : server
  }
}
