import { deflateSync, inflateSync } from 'node:zlib'
import { PgtestError } from '../errors.js'
import { type Destination, MIGRATION_MS } from '../migrators/run-migrators.js'
import { Connection, sqlStateOf } from '../server/connection.js'
import { createDatabase } from '../server/create-database.js'
import { dropDatabase } from '../server/drop-database.js'
import { findHoldings } from '../server/holdings.js'
import { labelSql, PREFIX } from '../server/label.js'
import { addressFor, type Login } from '../server/role.js'
import type { Server } from '../server/server.js'
import { identifier } from '../server/sql.js'
import { DAY_MS } from '../server/sweep.js'
import { evict, findVisitors } from '../server/visitors.js'
import { digest } from '../support/ids.js'
import { sayIfSlow } from '../support/say.js'
import { epochMs, poll } from '../support/time.js'
import { packSmallTables } from './pack.js'
import { type Properties, readProperties, setUpStatements } from './properties.js'
import { copySource, fingerprintOf } from './source.js'

/** Part of every template's name. Raise it when a template or its facts change shape. */
const FORMAT = 1
const DUPLICATE_DATABASE = '42P04'

export interface Recipe<Contents> {
  /** The hash of each migrator. */
  readonly hashes: readonly string[]
  /** The database that `cloneOf` names. */
  readonly source?: string
  readonly login: Login
  readonly locale?: string
  /** How long after its build a new run may use the template. By default, until the date changes. */
  readonly maxAgeMs?: number
  /** When the run that wants the template began, in milliseconds since 1970. */
  readonly runStartedAt: number
  /** Runs the migrators, which live in the test process. */
  migrate(destination: Destination): Promise<void>
  /** Tells the user about a long wait. */
  say(text: string): void
  /** Describes the finished template, once, for every process that will use it. */
  describe(connection: Connection): Promise<Contents>
}

interface Facts<Contents> {
  readonly properties: Properties
  readonly contents: Contents
}

/** A migrated database that takes no connections and is only cloned. */
export class Template<Contents> {
  readonly name: string
  /** Whether this process had to build it. */
  built = false
  readonly #server: Server
  readonly #recipe: Recipe<Contents>
  #facts?: Facts<Contents>

  private constructor(server: Server, recipe: Recipe<Contents>, name: string) {
    this.#server = server
    this.#recipe = recipe
    this.name = name
  }

  /** Finds or builds it. No sweep takes it while `server` stays open. */
  static async obtain<Contents>(server: Server, recipe: Recipe<Contents>): Promise<Template<Contents>> {
    const template = new Template(server, recipe, await templateName(server, recipe))
    const waiting = `waiting for another process to build the template ${template.name}`
    const shared = await poll(MIGRATION_MS, () => server.locks.share(template.name))
    const turn = (): Promise<boolean> => poll(MIGRATION_MS, () => template.#loadOrLock())
    if (!shared || !(await sayIfSlow(waiting, turn(), recipe.say))) {
      throw new PgtestError('TIMEOUT', `Gave up ${waiting}. If that process is stuck, end it.`)
    }
    if (!template.#facts) await template.#buildUnlessLoaded()
    return template
  }

  get contents(): Contents {
    return (this.#facts as Facts<Contents>).contents
  }

  /** Whether it can also serve a recipe with the same hashes, which may come from a later run. */
  async suits(recipe: Recipe<Contents>): Promise<boolean> {
    return this.name === (await templateName(this.#server, recipe))
  }

  /** The caller holds the lock on `name`. */
  clone(name: string): Promise<void> {
    const owner = this.#recipe.login.user
    const setUp = setUpStatements((this.#facts as Facts<Contents>).properties, name, owner)
    const label = { kind: 'leased' } as const
    return createDatabase(this.#server, { name, from: this.name, owner, label, setUp })
  }

  get #buildLock(): string {
    return `build ${this.name}`
  }

  async #loadOrLock(): Promise<boolean> {
    return (await this.#load()) || this.#server.locks.take(this.#buildLock)
  }

  async #load(): Promise<boolean> {
    const [found] = await findHoldings(this.#server, this.name)
    if (found?.label?.kind !== 'template' || found.owner !== this.#recipe.login.user) return false
    const { facts = '', at } = found.label
    this.#facts = JSON.parse(inflateSync(Buffer.from(facts, 'base64')).toString())
    // Its date is its last use, to the day.
    if (epochMs() - at > DAY_MS)
      await this.#server.control.run(labelSql(this.name, { kind: 'template', facts }))
    return true
  }

  async #buildUnlessLoaded(): Promise<void> {
    try {
      // The last holder of the lock may have finished just before we took it.
      if (!(await this.#load()))
        await sayIfSlow(`building the template ${this.name}`, this.#build(), this.#recipe.say)
    } catch (error) {
      await this.#dropRemains().catch(() => {})
      throw sqlStateOf(error) === DUPLICATE_DATABASE ? nameTaken(this.name, error) : error
    } finally {
      if (this.#server.control.alive) await this.#server.locks.free(this.#buildLock)
    }
  }

  async #build(): Promise<void> {
    const server = this.#server
    const { source, login } = this.#recipe
    await this.#dropRemains()
    // template0, unlike template1, takes no connections and no additions.
    const database = { name: this.name, from: source ?? 'template0', owner: login.user }
    await (source ? copySource : createDatabase)(server, { ...database, label: { kind: 'building' } })
    const adminAddress = server.addressOf(this.name)
    await this.#recipe.migrate({
      address: addressFor(login, adminAddress),
      adminAddress,
      embedded: server.embedded,
    })
    this.#facts = await Connection.with(adminAddress, connection => this.#finish(connection))
    const facts = deflateSync(JSON.stringify(this.#facts)).toString('base64')
    await server.control.run(labelSql(this.name, { kind: 'template', facts }))
    this.built = true
  }

  async #finish(connection: Connection): Promise<Facts<Contents>> {
    const alter = `ALTER DATABASE ${identifier(this.name)}`
    // A dump may have given the database away, but we know a template by its owner too.
    await this.#server.control.run(
      `${alter} OWNER TO ${identifier(this.#recipe.login.user)}; ${alter} ALLOW_CONNECTIONS false`,
    )
    await evict(connection, this.name, await findVisitors(connection, this.name))
    // Resets vacuum too, so this makes a new clone and a reset one alike, to the planner as well.
    await connection.run('VACUUM (FREEZE, TRUNCATE, INDEX_CLEANUP true)')
    await packSmallTables(connection)
    const properties = await readProperties(connection, this.name)
    return { properties, contents: await this.#recipe.describe(connection) }
  }

  async #dropRemains(): Promise<void> {
    const [remains] = await findHoldings(this.#server, this.name)
    if (remains && remains.label?.kind !== 'template') await dropDatabase(this.#server, this.name)
  }
}

export async function templateName(
  server: Server,
  { hashes, source, login }: Pick<Recipe<unknown>, 'hashes' | 'source' | 'login'>,
): Promise<string> {
  const origin = source && (await fingerprintOf(server, source))
  const users = [server.location.address.user, login.user, server.traits.superuser]
  return `${PREFIX}template_${digest([FORMAT, users, origin, hashes])}`
}

function nameTaken(name: string, error: unknown): PgtestError {
  const message = `A database called ${name} exists, but does not carry our comment, so we leave it alone. Drop or rename it.`
  return new PgtestError('NAME_TAKEN', message, (error as Error).cause)
}
