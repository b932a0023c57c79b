import { PgtestError } from '../../errors.js'
import { type Address, inSchema } from '../../shared/config/address.js'
import { LeaseLife } from '../../shared/link/lease-life.js'
import type { Access, Ending, EndReason, TestId } from '../../shared/link/lease-types.js'
import type { Destination } from '../../shared/link/migration.js'
import { sqlStateOf } from '../../shared/server/connection.js'
import { dropSchema } from '../../shared/server/drop-schema.js'
import { labelSql } from '../../shared/server/label.js'
import { PREFIX } from '../../shared/server/names.js'
import { addressFor, type Login } from '../../shared/server/role.js'
import type { Server } from '../../shared/server/server.js'
import { identifier } from '../../shared/server/sql.js'
import { evict, findVisitors, LEAVING_MS, type Visitor } from '../../shared/server/visitors.js'
import { randomId } from '../../shared/support/ids.js'
import { Queue } from '../../shared/support/queue.js'
import { poll } from '../../shared/support/time.js'
import type { Holder, Lease } from './types.js'
import { watchNamesakes } from './watch-namesakes.js'

const INSUFFICIENT_PRIVILEGE = '42501'

export interface SchemaConfig {
  /** The lease's own session with the server, which it closes when it ends. */
  readonly server: Server
  readonly login: Login
  migrate(destination: Destination): Promise<void>
}

/** A new schema in the connection's own database. */
export class SchemaLease implements Lease {
  readonly life = new LeaseLife<Ending>('held')
  readonly access: Access
  readonly holder: Holder
  #test: TestId
  readonly #name = PREFIX + randomId()
  readonly #config: SchemaConfig
  readonly #address: Address
  readonly #queue = new Queue()
  #kept = false
  #strayWrites?: () => Promise<string | undefined>

  private constructor(config: SchemaConfig, holder: Holder, test: TestId) {
    this.#config = config
    this.holder = holder
    this.#test = test
    this.#address = addressFor(config.login, config.server.location.address)
    const { user, password, database } = this.#address
    this.access = { name: this.#name, login: { user, password, database } }
  }

  static async open(config: SchemaConfig, holder: Holder, test: TestId): Promise<SchemaLease> {
    const lease = new SchemaLease(config, holder, test)
    try {
      await config.server.locks.take(lease.#name)
      await lease.#create()
      lease.#strayWrites = await watchNamesakes(config.server.control, lease.#name)
      return lease
    } catch (error) {
      // The first error is the one to report. A schema that cannot be dropped now is left to a sweep.
      await lease.end(test, 'failed').catch(() => {})
      throw error
    }
  }

  async reset(): Promise<[]> {
    await this.#queue.run(async () => {
      await this.#drop((await this.#visitors()).filter(({ state }) => state !== 'idle'))
      await this.#create()
    })
    return []
  }

  async keep(test: TestId): Promise<void> {
    this.#kept = true
    if (test.test) this.#test = test
    await this.#config.server.control.run(this.#labelSql)
  }

  end(test: TestId, reason: EndReason): Promise<Ending> {
    const failed = reason === 'failed' || reason === 'abandoned'
    const end = async (): Promise<Ending> => {
      if (reason === 'kept' || this.#kept)
        return this.keep(test).then(() => ({ leaks: [], kept: { name: this.#name, statements: [] } }))
      let visitors: Visitor[] = []
      await poll(failed ? 0 : LEAVING_MS, async () => (visitors = await this.#visitors()).length === 0)
      const warning = await this.#strayWrites?.()
      if (warning) this.holder.sayOnce(warning)
      await this.#drop(visitors)
      return { leaks: failed ? [] : visitors }
    }
    return this.life.end(() => this.#queue.run(end).finally(() => this.#config.server.close()))
  }

  async #create(): Promise<void> {
    const { server, login, migrate } = this.#config
    const create = `CREATE SCHEMA ${identifier(this.#name)} AUTHORIZATION ${identifier(login.role)}`
    await server.control.run(`${create}; ${this.#labelSql}`).catch(error => {
      if (sqlStateOf(error) !== INSUFFICIENT_PRIVILEGE) throw error
      const { user } = server.traits
      const remedy = `GRANT CREATE ON DATABASE ${identifier(this.#address.database)} TO ${identifier(user)};`
      const message = `The user "${user}" cannot create schemas. As the database's owner, run: ${remedy}`
      throw new PgtestError('MISSING_PRIVILEGE', message, error.cause)
    })
    await migrate({
      address: inSchema(this.#address, this.#name),
      adminAddress: inSchema(server.location.address, this.#name),
      embedded: server.embedded,
    })
  }

  async #drop(inTheWay: Visitor[]): Promise<void> {
    const { server } = this.#config
    if (inTheWay.length > 0) await this.holder.beforeCut(this.#address.database)
    await evict(server.control, this.#address.database, inTheWay)
    await dropSchema(server, this.#name)
  }

  /** The database is shared with others, so only sessions that carry this schema's name are the test's. */
  async #visitors(): Promise<Visitor[]> {
    const visitors = await findVisitors(this.#config.server.control, this.#address.database)
    return visitors.filter(({ application }) => application === this.#name)
  }

  get #labelSql(): string {
    return labelSql(this.#name, { kind: this.#kept ? 'kept' : 'leased', test: this.#test.test }, 'SCHEMA')
  }
}
