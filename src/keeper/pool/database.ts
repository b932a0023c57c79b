import type { Socket } from 'node:net'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Access, ClientStatement, TestId } from '../../shared/link/lease-types.js'
import { type Label, labelSql } from '../../shared/server/label.js'
import { evict, findVisitors, LEAVING_MS } from '../../shared/server/visitors.js'
import { Queue } from '../../shared/support/queue.js'
import { allOrFirstError } from '../../shared/support/tasks.js'
import { later, now, poll } from '../../shared/support/time.js'
import { Backends } from '../gateway/backends.js'
import type { Route, RouteOwner } from '../gateway/route.js'
import type { Admission } from '../gateway/session.js'
import { type Findings, NeedsClone, ObjectsChanged, type ResetContext } from '../reset/context.js'
import { nameChangedObjects } from '../reset/detect/changed-objects.js'
import type { Inventory } from '../reset/inventory.js'
import type { Clones } from './clones.js'
import { type Inspection, Ledger, sessionFactsFrom, type Verdict } from './ledger.js'
import { Maintenance } from './maintenance.js'
import { lostSequencesNotice } from './notices.js'
import { mostWarmBackends, type PoolConfig } from './pool-config.js'
import { States } from './states.js'
import type { Holder } from './types.js'

/** A comment that says `leased` or `pooled` only informs the command line, so a quick test need not pay for one. */
const LABEL_DELAY_MS = 50
const CHANGES_AN_OBJECT = /^\s*(alter|grant|revoke|comment|create\s+(extension|or\s+replace))\b/i
const LONGEST_DETAIL = 200
const FIRST_USER_OID = 16384

/** One physical database of a pool: our connections to it, its ledger and its states. */
export class Database {
  readonly config: PoolConfig
  readonly clones: Clones
  readonly name: string
  readonly ledger = new Ledger()
  readonly states: States
  readonly backends: Backends
  /** Whatever uses the maintenance connection for more than one statement takes its turn here. */
  readonly queue = new Queue()
  /** Who has it, or had it last. */
  holder: Holder
  hasBeenLeased = false
  /** The maintenance connection. It is absent after `disconnect`, as when the database is idle or being copied. */
  #maintenance?: Maintenance
  #cancelLabel?: () => void
  #gone?: Promise<void>

  private constructor(config: PoolConfig, clones: Clones, name: string, holder: Holder) {
    const { server } = config
    this.config = config
    this.clones = clones
    this.name = name
    this.holder = holder
    this.states = new States(config, inventory => this.#contextOf(inventory))
    const facts = {
      server: server.addressOf(name),
      version: server.traits.version,
      mostWarm: mostWarmBackends(server),
      onRetired: (reason: string) => this.holder.record({ kind: 'retired', reason }),
      effects: () => this.states.schema.effects,
      loginState: async (user: string) => this.#connected.loginState(user),
    }
    this.backends = new Backends(facts, this.ledger)
  }

  /** A new clone of the template, with the pool's operation applied. */
  static async create(config: PoolConfig, clones: Clones, holder: Holder): Promise<Database> {
    const started = now()
    const database = new Database(config, clones, await clones.make(), holder)
    await database.#adopt().catch(error => database.drop().finally(() => Promise.reject(error)))
    holder.record({ kind: 'created', ms: now() - started })
    return database
  }

  /** Whether it has been dropped or let go, or is being so. */
  get isGone(): boolean {
    return this.#gone !== undefined
  }

  /** For the failure of a drop that no test waits for. If the server has gone, a later sweep does the drop. */
  readonly tellOfFailedDrop = (error: unknown): void => {
    if (codeOf(error) !== 'SERVER_LOST') this.holder.say(messageOf(error))
  }

  lendTo(holder: Holder): this {
    this.holder = holder
    this.hasBeenLeased = true
    return this
  }

  /** Makes it a new clone under the same name, in its last state. No client may be in it. */
  async cloneAgain(started: number): Promise<void> {
    const { marks, schema } = this.states
    // The test may have ended our connection, so a second try has a new one. If that fails too, ids can repeat.
    const readMarks = async (): Promise<void> => marks?.read(this.#connected.connection, schema.sequences)
    await readMarks()
      .catch(() => this.disconnect().then(() => this.#connect().then(readMarks)))
      .catch(error => this.holder.sayOnce(lostSequencesNotice(messageOf(error)), 'lost sequences'))
    await this.disconnect()
    await this.clones.replace(this.name, this.states.copy)
    await this.#adopt()
    this.holder.record({ kind: 'created', ms: now() - started })
  }

  /** Copies it as it is, and returns the copy's name. PostgreSQL allows nobody in it meanwhile. */
  async copy(label?: Label): Promise<string> {
    const { control } = this.config.server
    await this.disconnect()
    try {
      await evict(control, this.name, await findVisitors(control, this.name))
      return await this.clones.make(this.name, label)
    } finally {
      await this.#connect()
    }
  }

  /** Forgets a checkpoint and all later ones, and drops their copies. */
  async forget(checkpoint = this.states.first()): Promise<void> {
    await allOrFirstError(this.states.forget(checkpoint).map(copy => this.clones.drop(copy)))
  }

  /** Does nothing if it has been dropped or let go already. */
  drop(): Promise<void> {
    return (this.#gone ??= this.#leave(() => this.clones.drop(this.name)))
  }

  /** Leaves it on the server. */
  letGo(): Promise<void> {
    return (this.#gone ??= this.#leave(() => this.clones.letGo(this.name)))
  }

  /** Closes the connections of ours that no client is using. The next inspection connects again. */
  async disconnect(): Promise<void> {
    const maintenance = this.#maintenance
    this.#cancelLabel?.()
    await this.backends.closeWarm()
    this.#maintenance = undefined
    await maintenance?.connection.close()
  }

  /** Lets clients in through the gateway. `holders` gives the processes that they may belong to. */
  openRoute(holders: () => readonly Holder[]): { route: Route; access: Access } {
    const { gateway, login, server, operation } = this.config
    const forEach = async (act: (holder: Holder) => Promise<void>): Promise<void> =>
      void (await Promise.all(holders().map(act)))
    const owner: RouteOwner = {
      warmBackends: this.holder.options.warmBackends,
      beforeCut: () => forEach(holder => holder.beforeCut(this.name)),
      processOf: (socket, kind) => processOf(holders(), socket, kind),
      sayOnce: this.holder.sayOnce,
    }
    const real = { user: login.password, admin: server.location.address.password }
    const { route, passwords } = gateway.openRoute(this.backends, owner, real)
    const access = {
      name: this.name,
      login: { user: login.user, password: login.password, database: this.name },
      gateway: { port: gateway.port, passwords },
      sharesTransaction: operation.sharesTransaction,
    }
    return { route, access }
  }

  /** With `withCounters`, the counters are read in the same round trip, so every session must have published its own. */
  async inspect({ withCounters = false } = {}): Promise<Inspection> {
    if (!this.#maintenance) await this.#connect()
    const { backends, ledger } = this
    if (withCounters) await backends.settle()
    const [settled, opened] = [backends.settled, ledger.ownSessions]
    const status = await this.#connected.status(
      withCounters && !ledger.visitorStayed
        ? script => this.states.readCountersEarly(script, ledger.plainStatements)
        : undefined,
    )
    await backends.settle()
    const { pids } = backends
    // Counting is much cheaper than listing, but it counts autovacuum too.
    const onlyOurs = status.backends === 1 + pids.length
    if (onlyOurs && opened === ledger.ownSessions) return { ...status, visitors: [] }
    // Inspect again if one of our backends was closing or has opened meanwhile. The status may have counted that
    // backend, or missed its last writes.
    if (!settled || opened !== ledger.ownSessions) return this.inspect({ withCounters })
    // If we may not see other sessions' details, an extension's background worker looks like a client. Sessions with a
    // hidden state are therefore ignored if the count of sessions proves that no client has connected directly.
    const anyClient = !status.counting || status.epoch !== null || ledger.visitsIn(status) > 0
    const others = (await findVisitors(this.#connected.connection, this.name)).filter(
      ({ pid }) => !pids.includes(pid),
    )
    return { ...status, visitors: others.filter(({ state }) => anyClient || state !== null) }
  }

  /** Inspects until the condition holds, for as long as a client that is on its way out may take. */
  async inspectUntil(
    condition: (inspection: Inspection) => boolean,
    how?: { withCounters: boolean },
  ): Promise<Inspection> {
    let inspection!: Inspection
    await poll(LEAVING_MS, async () => condition((inspection = await this.inspect(how))))
    return inspection
  }

  judge(inspection: Inspection): Verdict {
    // A visitor's statements bypass the gateway, so we cannot tell whether it turned `track_counts` off. Only a
    // superuser can do that, so it matters only if the tests log in as one.
    const schema = this.states.schema.effects.uncounted
    return this.ledger.judge(inspection, { visitor: this.config.login.superuser, schema })
  }

  /** Records that it is dropped or cloned again, instead of being reset. `why` is what the reset threw. */
  async blame(why: unknown, test: TestId, statements: readonly ClientStatement[] = []): Promise<void> {
    const failure =
      codeOf(why) === 'INVALID_EXCEPT_LIST' ? 'an excepted table was in the way' : 'the reset failed'
    let { reason, detail } = why instanceof NeedsClone ? why : { reason: failure, detail: messageOf(why) }
    if (why instanceof ObjectsChanged) {
      const statement = statements.findLast(({ text, error }) => !error && CHANGES_AN_OBJECT.test(text))
      // The detail only adorns the report, so it is left out if the catalogs cannot be read.
      detail =
        statement?.text.slice(0, LONGEST_DETAIL) ??
        (await nameChangedObjects(this.#connected.connection, this.states.schema, why.catalogs).catch(
          () => undefined,
        ))
    }
    this.holder.record({ kind: 'replaced', reason, detail, ...test })
  }

  /** The tables, views and sequences that are newer than every table of the last state. */
  async newRelations(): Promise<Findings['objects']> {
    const newest = this.states.schema.tables.reduce(
      (most, { oid }) => Math.max(most, oid),
      FIRST_USER_OID - 1,
    )
    const read = async (): Promise<Findings['objects']> =>
      this.#connected.connection.run(
        `SELECT nspname AS schema, relname AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
         WHERE c.oid > $1 AND relkind IN ('r', 'p', 'v', 'm', 'S') AND relpersistence <> 't' ORDER BY c.oid DESC LIMIT 200`,
        [newest],
      )
    // They serve only to explain a later failure, so a lost connection means none.
    return read().catch(() => [])
  }

  /** Writes our comment on it, unless another replaces this one first. */
  labelSoon(label: Label): void {
    this.#cancelLabel?.()
    const write = async (): Promise<unknown> =>
      this.#cancelLabel === cancel && this.#maintenance?.connection.run(labelSql(this.name, label))
    // The comment only informs the command line, and the next inspection meets any lasting failure.
    const cancel = later(LABEL_DELAY_MS, () => this.queue.run(write).catch(() => {}))
    this.#cancelLabel = cancel
  }

  /** Call in a turn of `queue`. */
  async labelNow(label: Label): Promise<void> {
    this.#cancelLabel?.()
    this.#cancelLabel = undefined
    await this.config.server.control.run(labelSql(this.name, label))
  }

  /**
   * Connects to a new clone, starts its ledger afresh, and brings it to the last state with the pool's reset operation.
   */
  async #adopt(): Promise<void> {
    this.ledger.ownSessions = 0
    try {
      const inspection = await this.inspectUntil(({ visitors }) => visitors.length === 0)
      if (inspection.visitors.length > 0) throw new NeedsClone('somebody else was connected')
      this.ledger.clear(inspection)
      await this.states.adopt(sessionFactsFrom(this.judge(inspection), inspection))
    } catch (error) {
      this.ledger.note({ kind: 'clone', why: new NeedsClone('the last reset failed') })
      if (error instanceof PgtestError && codeOf(error) !== 'SERVER_ERROR') throw error
      const message = `The ${this.config.operation.kind} reset cannot be applied to a new database. ${messageOf(error)}`
      throw new PgtestError('RESET_FAILED', message, (error as Error).cause)
    }
  }

  async #connect(): Promise<void> {
    this.#maintenance = await Maintenance.open(this.config.server, this.name)
    this.ledger.sessionOpened()
  }

  get #connected(): Maintenance {
    if (!this.#maintenance) throw new PgtestError('SERVER_LOST', `We are not connected to ${this.name}.`)
    return this.#maintenance
  }

  async #leave(last: () => Promise<void>): Promise<void> {
    await this.disconnect()
    await allOrFirstError([last(), this.forget()])
  }

  #contextOf(template: Inventory): ResetContext {
    const { ledger } = this
    const { oid, replica } = this.#connected
    const connection = (): ResetContext['connection'] => this.#connected.connection
    return {
      get connection(): ResetContext['connection'] {
        return connection()
      },
      oid,
      replica,
      template,
      version: this.config.server.traits.version,
      marks: this.states.marks,
      get findings(): Findings {
        return ledger.findings
      },
      runResetFunction: () => this.#runResetFunction(),
    }
  }

  /** Runs the user's reset function. The function gets its own route, because the lease's route is held or closed. */
  async #runResetFunction(): Promise<void> {
    const { route, access } = this.openRoute(() => [this.holder])
    try {
      await this.holder.runResetFunction(
        { ...access, sharesTransaction: false },
        this.config.server.location.address,
      )
      if (!(await route.traffic.until(() => route.empty, LEAVING_MS))) {
        throw new PgtestError('RESET_FAILED', 'The reset function must not leave a connection open.')
      }
    } finally {
      route.close()
      await route.endSessions()
    }
    // Accept whatever the user's reset function left as the clean state, even if it connected directly or altered the
    // database.
    this.ledger.clear(await this.inspect())
  }
}

/** The holder whose process has the other end of a connection to the gateway. Only holders have a `db.pool`. */
async function processOf(
  holders: readonly Holder[],
  { remotePort = 0, localPort = 0 }: Socket,
  kind: Admission['kind'],
): Promise<Holder | undefined> {
  if (kind === 'pool' && holders.length === 1) return holders[0]
  // The first to claim it decides, since another may be blocked. A rejection means only that none has.
  const claims = holders.map(async holder =>
    (await holder.hasConnection(remotePort, localPort)) ? holder : Promise.reject(),
  )
  return Promise.any(claims).catch(() => undefined)
}
