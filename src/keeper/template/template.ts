// A template is a migrated database that takes no connections and is only cloned. It is built once, and then serves
// every process and every later run that has the same migrations.
//
// Processes share it through the server alone:
//
// - Its name holds a hash of its recipe, so a process can tell whether it exists.
// - An advisory lock lets one process build it while the others wait.
// - Its comment is written last, so a build that was killed is never taken for a finished one. The comment also holds
//   the template's description, so that later runs need not read its schema again.
// - Each process that uses it holds a shared lock on its name, which keeps others from dropping it.
import { deflateSync, inflateSync } from 'node:zlib'
import { messageOf, PgtestError } from '../../errors.js'
import { warningsOnVersion } from '../../shared/config/postgres-need.js'
import type { WarnedLabel } from '../../shared/link/migration.js'
import { type Destination, MIGRATION_MS } from '../../shared/link/migration.js'
import { type Connection, sqlStateOf } from '../../shared/server/connection.js'
import { createDatabase } from '../../shared/server/create-database.js'
import { dropDatabase } from '../../shared/server/drop-database.js'
import { findHoldings } from '../../shared/server/holdings.js'
import { labelSql } from '../../shared/server/label.js'
import { withUnnoticed } from '../../shared/server/login-triggers.js'
import { PREFIX } from '../../shared/server/names.js'
import { addressFor, type Login } from '../../shared/server/role.js'
import type { Server } from '../../shared/server/server.js'
import { identifier } from '../../shared/server/sql.js'
import { DAY_MS } from '../../shared/server/sweep.js'
import { evict, findVisitors } from '../../shared/server/visitors.js'
import { blamingWorkers, endWorkers } from '../../shared/server/workers.js'
import { digest } from '../../shared/support/ids.js'
import { sayIfSlow } from '../../shared/support/say.js'
import { epochMs, poll } from '../../shared/support/time.js'
import { countFiles } from '../embedded/damage.js'
import { chooseTemplate, dropSuperseded, findBuilds, freeName, isFresh, onlyWhole } from './builds.js'
import { requireLocale } from './locale.js'
import { type Properties, readProperties, setUpStatements } from './properties.js'
import { RoleReplacement } from './role-replacement.js'
import { copySource, fingerprintOf } from './source.js'
import { vacuumTemplate } from './vacuum.js'

/** Part of every template's name. Raise it when a template or its facts change shape. */
const FORMAT = 4
const DUPLICATE_DATABASE = '42P04'
const NOT_PASSED_ON = 'WARNING: a role that was created again may lack its rights in older databases.'

export interface Recipe<Contents> {
  /** The hash of each migrator. */
  readonly hashes: readonly string[]
  /** The same for each edit of the migrations, where we can tell that. */
  readonly family?: string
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
  /** Tells the user about a long wait, or what the migrators warned of. */
  say(text: string): void
  /** Describes the finished template, once, for every process that will use it. */
  describe(connection: Connection, packed: readonly number[]): Promise<Contents>
}

interface Facts<Contents> {
  readonly properties: Properties
  readonly contents: Contents
  readonly warnings?: readonly string[]
}

/**
 * By server, the templates on which our session holds a shared lock. It holds each until it ends, and cannot take one
 * twice.
 */
const shared = new WeakMap<Server, Set<string>>()

/** The warnings that have been given, each with the start of its run. A run may have several pools of one template. */
const given = new Set<string>()

/** A migrated database that takes no connections and is only cloned. */
export class Template<Contents> {
  /** Whether this process had to build it. */
  built = false
  readonly #server: Server
  readonly #recipe: Recipe<Contents>
  /** What the names of all builds of this recipe begin with. */
  readonly #stem: string
  #name: string
  #builtAt = 0
  #files?: number
  #facts?: Facts<Contents>

  private constructor(server: Server, recipe: Recipe<Contents>, stem: string) {
    this.#server = server
    this.#recipe = recipe
    this.#stem = stem
    this.#name = freeName([], stem)
  }

  /** Finds the template, or builds it. Nobody can drop it for as long as `server` stays open. */
  static async obtain<Contents>(server: Server, recipe: Recipe<Contents>): Promise<Template<Contents>> {
    const template = new Template(server, recipe, await templateStem(server, recipe))
    const waiting = `waiting for another process to build the template ${template.name}`
    const turn = poll(MIGRATION_MS, () => template.#loadOrLock())
    if (!(await sayIfSlow(waiting, turn, recipe.say))) throw gaveUp(waiting)
    if (!template.#facts) await template.#buildUnlessLoaded()
    // A template that cannot be dropped now is no reason to fail a run.
    await dropSuperseded(server, template.#stem, template.#builtAt, recipe.family).catch(() => {})
    await RoleReplacement.tidy(server).catch(() => {})
    template.#warn(recipe)
    return template
  }

  get name(): string {
    return this.#name
  }

  get contents(): Contents {
    return (this.#facts as Facts<Contents>).contents
  }

  /**
   * Whether it can also serve this recipe, which may come from a later run. If so, that run is given its warnings.
   * Only `cloneOf` asks the server.
   */
  async suits(recipe: Recipe<Contents>): Promise<boolean> {
    const suits = isFresh(this.#builtAt, recipe) && this.#stem === (await templateStem(this.#server, recipe))
    if (suits) this.#warn(recipe)
    return suits
  }

  /** The caller holds the lock on `name`. */
  clone(name: string, server = this.#server): Promise<void> {
    const owner = this.#recipe.login.role
    const setUp = setUpStatements((this.#facts as Facts<Contents>).properties, name, owner)
    const label = { kind: 'leased' } as const
    return createDatabase(server, { name, from: this.name, owner, label, setUp })
  }

  get #buildLock(): string {
    return `build ${this.#stem}`
  }

  #warn({ runStartedAt, say }: Recipe<Contents>): void {
    const warnings = [...warningsOnVersion(this.#server.traits.version), ...(this.#facts?.warnings ?? [])]
    for (const warning of warnings) {
      const key = digest([runStartedAt, warning])
      if (!given.has(key)) say(warning)
      given.add(key)
    }
  }

  async #loadOrLock(): Promise<boolean> {
    return (await this.#load()) || this.#server.locks.take(this.#buildLock)
  }

  async #load(): Promise<boolean> {
    const builds = await onlyWhole(this.#server, await findBuilds(this.#server, this.#stem))
    const name = chooseTemplate(builds, this.#recipe)
    if (!name) return false
    await this.#hold(name)
    // Another process may have dropped it before we had its lock.
    const [found] = await findHoldings(this.#server, name)
    if (found?.label?.kind !== 'template') return false
    const { facts = '', builtAt = 0, files, at } = found.label
    this.#name = name
    this.#builtAt = builtAt
    this.#files = files
    this.#facts = JSON.parse(inflateSync(Buffer.from(facts, 'base64')).toString())
    // Unused templates are dropped by the age of their comment, so that is renewed once a day.
    if (epochMs() - at > DAY_MS) await this.#label(facts)
    return true
  }

  async #hold(name: string): Promise<void> {
    const held = shared.get(this.#server) ?? new Set()
    shared.set(this.#server, held)
    if (!(await poll(MIGRATION_MS, async () => held.has(name) || this.#server.locks.share(name)))) {
      throw gaveUp(`waiting for another process to drop the template ${name}`)
    }
    held.add(name)
  }

  async #buildUnlessLoaded(): Promise<void> {
    try {
      // The last holder of the lock may have finished just before we took it.
      if (await this.#load()) return
      this.#name = freeName(await findBuilds(this.#server, this.#stem), this.#stem)
      await this.#hold(this.name)
      await sayIfSlow(`building the template ${this.name}`, this.#build(), this.#recipe.say)
    } finally {
      if (this.#server.control.alive) await this.#server.locks.free(this.#buildLock)
    }
  }

  async #build(): Promise<void> {
    const server = this.#server
    const { source, login, locale } = this.#recipe
    if (locale !== undefined) await requireLocale(server, locale, source)
    const roles = new RoleReplacement(server, login.role)
    try {
      await this.#dropRemains()
      const warnings = await this.#migrateReplacing(roles)
      const facts = await withUnnoticed(server, this.name, connection => this.#finish(connection))
      this.#facts = { ...facts, warnings }
      // A session pooler keeps that last session open, and nobody could clone the template while it is there.
      await evict(server.control, this.name, await findVisitors(server.control, this.name))
      if (server.embedded) {
        // The files of tables that the migrations dropped or rewrote stay until a checkpoint.
        await server.control.run('CHECKPOINT')
        this.#files = await countFiles(server.control, this.name)
      }
      await this.#label(deflateSync(JSON.stringify(this.#facts)).toString('base64'))
      this.built = true
    } catch (error) {
      await this.#dropRemains().catch(() => {})
      await roles.undo().catch(() => {})
      throw sqlStateOf(error) === DUPLICATE_DATABASE ? nameTaken(this.name, error) : error
    } finally {
      await roles.finish().catch(error => this.#recipe.say(`${NOT_PASSED_ON} ${messageOf(error)}`))
    }
  }

  /** Migrates, and if that fails on roles which an earlier build created, frees their names and migrates again. */
  async #migrateReplacing(roles: RoleReplacement): Promise<readonly string[]> {
    for (;;) {
      const [result] = await Promise.allSettled([this.#migrate()])
      const failed = result.status === 'rejected'
      const inTheWay = await roles.inTheWayOf(failed ? messageOf(result.reason) : result.value.join('\n'))
      if (inTheWay.length === 0) return failed ? Promise.reject(result.reason) : result.value
      await this.#dropRemains()
      await roles.free(inTheWay)
    }
  }

  /** Creates the database and runs the migrators. Returns their warnings. */
  async #migrate(): Promise<readonly string[]> {
    const server = this.#server
    const { source, login, locale, runStartedAt } = this.#recipe
    // The clocks of two processes can differ a little, and a run must be able to use what it built.
    this.#builtAt = Math.max(epochMs(), runStartedAt)
    // template0, unlike template1, takes no connections and no additions.
    const database = { name: this.name, from: source ?? 'template0', owner: login.role, locale }
    await (source ? copySource : createDatabase)(server, { ...database, label: { kind: 'building' } })
    const adminAddress = server.addressOf(this.name)
    const destination = { address: addressFor(login, adminAddress), adminAddress, embedded: server.embedded }
    await this.#recipe.migrate(destination).catch(async error => {
      // A migration may have replaced the comment, without which we could not drop the database.
      await server.control.run(labelSql(this.name, { kind: 'building' })).catch(() => {})
      throw error
    })
    const [migrated] = await findHoldings(server, this.name)
    return (migrated?.label as WarnedLabel | undefined)?.warnings ?? []
  }

  async #finish(connection: Connection): Promise<Facts<Contents>> {
    const alter = `ALTER DATABASE ${identifier(this.name)}`
    // A dump may have changed the owner, and later runs use only a template that their own role owns.
    await this.#server.control.run(
      `${alter} OWNER TO ${identifier(this.#recipe.login.role)}; ${alter} ALLOW_CONNECTIONS false`,
    )
    await endWorkers(connection, this.name)
    await evict(connection, this.name, await findVisitors(connection, this.name)).catch(async error => {
      throw await blamingWorkers(error, this.#server.control, this.name)
    })
    const packed = await vacuumTemplate(
      connection,
      this.#server.traits.version,
      this.#recipe.source !== undefined,
    )
    const properties = await readProperties(connection, this.name)
    return { properties, contents: await this.#recipe.describe(connection, packed) }
  }

  /** `facts` must come last, since a listing cuts the comment short there. */
  async #label(facts: string): Promise<void> {
    await this.#server.control.run(
      labelSql(this.name, {
        kind: 'template',
        builtAt: this.#builtAt,
        family: this.#recipe.family,
        files: this.#files,
        facts,
      }),
    )
  }

  async #dropRemains(): Promise<void> {
    const [remains] = await findHoldings(this.#server, this.name)
    if (remains && remains.label?.kind !== 'template') await dropDatabase(this.#server, this.name)
  }
}

/** How the names of the recipe's builds begin. `freeName` adds the rest. */
export async function templateStem(
  server: Server,
  { hashes, source, login, locale }: Pick<Recipe<unknown>, 'hashes' | 'source' | 'login' | 'locale'>,
): Promise<string> {
  const origin = source && (await fingerprintOf(server, source))
  const users = [server.traits.user, login.role, server.traits.superuser]
  return `${PREFIX}template_${digest([FORMAT, users, origin, hashes, locale])}`
}

function gaveUp(waiting: string): PgtestError {
  return new PgtestError('TIMEOUT', `Gave up ${waiting}. If that process is stuck, end it.`)
}

function nameTaken(name: string, error: unknown): PgtestError {
  const message = `A database called ${name} exists, but does not carry our comment, so we leave it alone. Drop or rename it.`
  return new PgtestError('NAME_TAKEN', message, (error as Error).cause)
}
