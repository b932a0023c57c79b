import { type Address, configOf, withSetting } from '../config/address.js'
import type { Settings } from '../config/settings.js'
import { PgtestError } from '../errors.js'
import { migrate } from '../migrators/run-migrators.js'
import { NO_EFFECTS } from '../reset/session-effects.js'
import { sqlStateOf } from '../server/connection.js'
import { dropSchema } from '../server/drop-schema.js'
import { labelSql, PREFIX } from '../server/label.js'
import { Locator } from '../server/locator.js'
import { addressFor, ensureLogin } from '../server/role.js'
import { identifier } from '../server/sql.js'
import { evict, findVisitors, type Visitor } from '../server/visitors.js'
import { randomId } from '../support/ids.js'
import { poll } from '../support/time.js'
import { describeLeaks, type Lease, type Outcome } from './lease.js'
import { LEAVING_MS, LeasePool } from './lease-pool.js'
import { Run } from './run.js'
import { Sessions } from './sessions.js'

const INSUFFICIENT_PRIVILEGE = '42501'

/** A new schema in the connection's own database. */
export class SchemaLease implements Lease {
  readonly name = PREFIX + randomId()
  readonly address: Address
  readonly adminAddress: Address
  readonly embedded: boolean
  readonly pool: LeasePool
  readonly #sessions: Sessions
  #kept = false

  private constructor(
    private readonly settings: Settings,
    private readonly test: string | undefined,
    private readonly locator: Locator,
    private readonly run: Run,
    address: Address,
  ) {
    this.address = confined(address, this.name)
    this.adminAddress = confined(run.server.location.address, this.name)
    this.embedded = run.server.embedded
    this.#sessions = new Sessions(this.address, run.server.traits.version, () => NO_EFFECTS)
    this.pool = new LeasePool(configOf(this.address), this.#sessions)
  }

  static async open(settings: Settings, test: string | undefined): Promise<SchemaLease> {
    const locator = new Locator(settings.server)
    const run = await Run.join(await locator.locate(), settings.runId)
    let lease: SchemaLease | undefined
    try {
      const { server } = run
      const address = addressFor(await ensureLogin(server, settings.role), server.location.address)
      lease = new SchemaLease(settings, test, locator, run, address)
      await server.locks.take(lease.name)
      await lease.#create()
      run.sweepInBackground()
      return lease
    } catch (error) {
      await lease?.end({ failed: true, keep: false }).catch(() => {})
      await run.leave({ tidy: !lease })
      locator.letGo()
      throw error
    }
  }

  async reset(): Promise<void> {
    await this.pool.recallIdle()
    await this.#sessions.quiet()
    await this.#drop((await this.#visitors()).filter(({ state }) => state !== 'idle'))
    await this.#create()
  }

  async markKept(): Promise<void> {
    this.#kept = true
    await this.run.server.control.run(this.#labelSql)
  }

  async end({ failed, keep }: Outcome): Promise<string[]> {
    let tidy = false
    try {
      const unreturned = await this.pool.revoke(failed ? 0 : LEAVING_MS)
      await this.#sessions.close()
      let visitors: Visitor[] = []
      if (keep) {
        await this.markKept()
      } else {
        await poll(failed ? 0 : LEAVING_MS, async () => (visitors = await this.#visitors()).length === 0)
        await this.#drop(visitors)
      }
      tidy = true
      return failed || keep ? [] : describeLeaks(unreturned, visitors)
    } finally {
      await this.run.leave({ tidy })
      this.locator.letGo()
    }
  }

  async #create(): Promise<void> {
    const { user, database } = this.run.server.location.address
    const create = `CREATE SCHEMA ${identifier(this.name)} AUTHORIZATION ${identifier(this.address.user)}`
    await this.run.server.control.run(`${create}; ${this.#labelSql}`).catch(error => {
      if (sqlStateOf(error) !== INSUFFICIENT_PRIVILEGE) throw error
      const remedy = `GRANT CREATE ON DATABASE ${identifier(database)} TO ${identifier(user)};`
      const message = `The user "${user}" cannot create schemas. As the database's owner, run: ${remedy}`
      throw new PgtestError('MISSING_PRIVILEGE', message, error.cause)
    })
    await migrate(this.settings.migrators, this)
  }

  async #drop(inTheWay: Visitor[]): Promise<void> {
    await evict(this.run.server.control, this.address.database, inTheWay)
    await dropSchema(this.run.server, this.name)
  }

  /** The database is shared with others, so only sessions that carry this schema's name are the test's. */
  async #visitors(): Promise<Visitor[]> {
    const visitors = await findVisitors(this.run.server.control, this.address.database)
    return visitors.filter(({ application }) => application === this.name)
  }

  get #labelSql(): string {
    return labelSql(this.name, { kind: this.#kept ? 'kept' : 'leased', test: this.test }, 'SCHEMA')
  }
}

/** `public` is left off the path, or an unqualified DROP TABLE IF EXISTS could find somebody's table there. */
function confined(address: Address, schema: string): Address {
  const name = { application_name: schema }
  const named = { ...address, query: { ...address.query, ...name }, driver: { ...address.driver, ...name } }
  return withSetting(named, 'search_path', schema)
}
