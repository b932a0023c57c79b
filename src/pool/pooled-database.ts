import type { Address } from '../config/address.js'
import { PgtestError } from '../errors.js'
import { Backends } from '../gateway/backends.js'
import { type Contents, differences, readContents } from '../reset/detect/contents.js'
import type { Inventory } from '../reset/inventory.js'
import { type Evidence, NeedsClone, type ResetContext, type Resetter } from '../reset/operation.js'
import type { Connection } from '../server/connection.js'
import { endParkedSessions } from '../server/end-parked-sessions.js'
import { type Label, labelSql } from '../server/label.js'
import { evict, findVisitors, LEAVING_MS, type Visitor } from '../server/visitors.js'
import { Queue } from '../support/queue.js'
import { later, poll } from '../support/time.js'
import { type DatabaseStatus, Maintenance } from './maintenance.js'
import { mostWarmBackends, type PoolConfig } from './pool-config.js'

/** A comment that says `leased` or `pooled` only informs `pgtest list`, so a quick test need not pay for one. */
const LABEL_DELAY_MS = 50

/** A database's status, with the visitors in it: the sessions that did not come through the gateway. */
export interface Inspection extends DatabaseStatus {
  readonly visitors: readonly Visitor[]
}

/** One physical database of a pool, and what is known about it. */
export class PooledDatabase {
  readonly name: string
  /** As the connection's user. */
  readonly address: Address
  readonly backends: Backends
  /** Resets it to the start of a lease. */
  resetter!: Resetter
  /** Whatever uses the maintenance connection for more than one statement takes its turn here. */
  readonly queue = new Queue()
  readonly #config: PoolConfig
  #maintenance!: Maintenance
  #maintenanceOpened = 0
  #asleep = false
  #properties!: string
  /** How many visits it had had at the last reset, unless a visitor stayed. `pg_stat_reset()` can make it negative. */
  #visits: number | undefined = 0
  #epoch: string | null = null
  #firstContents?: Contents
  #cancelLabel?: () => void

  constructor(config: PoolConfig, name: string) {
    this.#config = config
    this.name = name
    this.address = config.server.addressOf(name)
    this.backends = new Backends({
      server: this.address,
      version: config.server.traits.version,
      mostWarm: mostWarmBackends(config.server),
      effects: () => this.#schema.effects,
      loginState: user => this.#maintenance.loginState(user),
    })
  }

  get connection(): Connection {
    return this.#maintenance.connection
  }

  /** The database as a reset sees it, if `template` describes the state to return to. */
  context(template: Inventory = this.#config.template.contents): ResetContext {
    const { oid, replica } = this.#maintenance
    const connection = (): Connection => this.connection
    return {
      get connection(): Connection {
        return connection()
      },
      oid,
      replica,
      template,
      version: this.#config.server.traits.version,
    }
  }

  /** Connects to it just after it has been cloned, and takes the way that it is as right. */
  async adoptClone(): Promise<Evidence> {
    this.backends.opened = this.#maintenanceOpened = 0
    await this.connect()
    const inspection = await this.inspectWhenEmpty()
    if (inspection.visitors.length > 0) throw new NeedsClone('somebody else was connected')
    this.accept(inspection)
    return this.evidenceFrom(inspection)
  }

  /** Applies the pool's operation to a new clone of the template. */
  async prepare(evidence: Evidence): Promise<void> {
    this.resetter = this.#config.operation.attach(this.context())
    await this.resetter.prepare(evidence)
  }

  async connect(): Promise<void> {
    this.#maintenance = await Maintenance.open(this.address, this.#config.server.traits.version)
    this.#maintenanceOpened++
    this.#asleep = false
  }

  /** Closes the connections of ours that no client is using. `connect` and `requireUnvisited` undo this. */
  async disconnect(): Promise<void> {
    this.#cancelLabel?.()
    this.#asleep = true
    await Promise.all([this.backends.closeWarm(), this.#maintenance?.connection.close()])
  }

  /** Throws if anybody has been in it since its reset. */
  async requireUnvisited(): Promise<void> {
    if (this.#asleep) await this.connect()
    if (this.wasVisited(await this.inspect())) throw new NeedsClone('it was visited between tests')
  }

  wasVisited(inspection: Inspection): boolean {
    const { visitors, epoch, properties } = inspection
    const changed = epoch !== this.#epoch || properties !== this.#properties
    if (changed || visitors.length > 0 || this.#visits === undefined) return true
    return this.#visitsIn(inspection) > this.#visits
  }

  async inspect(): Promise<Inspection> {
    const { settled, opened } = this.backends
    const status = await this.#status()
    await this.backends.settle()
    const { pids } = this.backends
    // Counting is much cheaper than listing, but it counts autovacuum too.
    const onlyOurs = status.backends === 1 + pids.length
    if (onlyOurs && opened === this.backends.opened) return { ...status, visitors: [] }
    // One of ours that was being closed may have been at work until after the status was read.
    if (!settled || opened !== this.backends.opened) return this.inspect()
    // Without the right to see them, we can tell an extension's workers from clients only by the count of sessions.
    const anyClient = !status.counting || status.epoch !== null || this.#visitsIn(status) > 0
    const others = (await findVisitors(this.connection, this.name)).filter(({ pid }) => !pids.includes(pid))
    return { ...status, visitors: others.filter(({ state }) => anyClient || state !== null) }
  }

  /** A backend outlasts its client's goodbye by a moment. Visitors that are still there after it are leaks. */
  async inspectWhenEmpty(): Promise<Inspection> {
    let inspection!: Inspection
    await poll(LEAVING_MS, async () => (inspection = await this.inspect()).visitors.length === 0)
    return inspection
  }

  /** Idle visitors stay. One that stays in a transaction would undo a reset, and is ended. */
  async inspectWhenIdle(beforeCut: () => Promise<void>): Promise<Inspection> {
    let inspection!: Inspection
    const busy = (): Visitor[] =>
      inspection.visitors.filter(({ state }) => state !== 'idle' && state !== null)
    if (await poll(LEAVING_MS, async () => (inspection = await this.inspect()) && busy().length === 0))
      return inspection
    await beforeCut()
    await evict(this.connection, this.name, busy())
    return this.inspect()
  }

  /** What a reset may rely on. Throws if it is plain already that only a new clone will do. */
  evidenceFrom(inspection: Inspection): Evidence {
    if (inspection.properties !== this.#properties)
      throw new NeedsClone("the database's settings or grants changed")
    if (inspection.entangled) throw new NeedsClone('a prepared transaction, slot or subscription was left')
    const lingering = inspection.visitors.length > 0
    // A superuser can switch counting off, and we cannot see what a visitor has said.
    const unobserved = this.#config.login.superuser && this.#visitsIn(inspection) !== this.#visits
    const uncounted = this.backends.uncounted || this.#schema.effects.uncounted
    return { lingering, counted: inspection.counting && !lingering && !unobserved && !uncounted }
  }

  /** Call after a reset: whatever had happened by the time of this inspection has been dealt with. */
  accept(inspection: Inspection): void {
    this.#properties = inspection.properties
    this.backends.uncounted = false
    // A visitor that is still there can write again, unseen.
    this.#visits = inspection.visitors.length > 0 ? undefined : this.#visitsIn(inspection)
    this.#epoch = inspection.epoch
  }

  /** Resets it to the start of a lease. */
  async reset(evidence: Evidence): Promise<void> {
    const before = this.#schema
    await this.resetter.reset(evidence)
    // Backends were scrubbed without knowing what a test's new functions can do to them.
    const { settings, opaque } = this.#schema.effects
    if (!this.backends.keepsWarm || (this.#schema !== before && (opaque || settings.length > 0))) {
      await this.backends.closeWarm()
      this.backends.keepsWarm = true
    }
  }

  /** For PGTEST_VERIFY: the first call notes the contents, and later calls throw if they differ. */
  async verify(): Promise<void> {
    if (!this.#config.verify) return
    if (!this.#firstContents) return void (this.#firstContents = await readContents(this.connection))
    const wrong =
      (await this.resetter.leftovers?.()) ??
      differences(this.#firstContents, await readContents(this.connection))
    if (wrong.length === 0) return
    this.#firstContents = undefined
    const { kind } = this.#config.operation
    const remedy =
      kind === 'custom' ? 'Extend the reset function.' : 'Use recreate(), and please report this.'
    const message = `PGTEST_VERIFY: the ${kind} reset of ${this.name} left a difference in ${wrong.join(', ')}. ${remedy}`
    throw new PgtestError('VERIFY_FAILED', message)
  }

  /** Writes our comment on it, unless another replaces this one first. */
  labelSoon(label: Label): void {
    this.#cancelLabel?.()
    let wanted = true
    const write = async (): Promise<unknown> => wanted && this.connection.run(labelSql(this.name, label))
    const cancelTimer = later(LABEL_DELAY_MS, () => this.queue.run(write).catch(() => {}))
    this.#cancelLabel = () => {
      wanted = false
      cancelTimer()
    }
  }

  /** Call in a turn of `queue`. */
  async labelNow(label: Label): Promise<void> {
    this.#cancelLabel?.()
    await this.#config.server.control.run(labelSql(this.name, label))
  }

  async #status(): Promise<DatabaseStatus> {
    const { traits, control } = this.#config.server
    // A pooler invents the process id that it tells its client.
    if (traits.pid === control.pid) return this.#maintenance.status()
    await endParkedSessions(this.connection, this.name)
    // It gives one session to many clients, so the count of sessions says nothing about visits.
    return { ...(await this.#maintenance.status()), counting: false }
  }

  #visitsIn({ sessions }: DatabaseStatus): number {
    // The query adds one to PostgreSQL's count, so that zero can mean that there is none.
    return sessions && sessions - 1 - this.backends.opened - this.#maintenanceOpened
  }

  get #schema(): Inventory {
    return this.resetter?.schema ?? this.#config.template.contents
  }
}
