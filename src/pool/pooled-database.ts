import type { Client } from 'pg'
import { type Address, configOf } from '../config/address.js'
import { PgtestError } from '../errors.js'
import { type Contents, differences, readContents } from '../reset/detect/contents.js'
import type { Inventory } from '../reset/inventory.js'
import { type Evidence, NeedsClone, type Operation, type Resetter } from '../reset/operation.js'
import type { Label } from '../server/label.js'
import { addressFor, type Login } from '../server/role.js'
import type { Server } from '../server/server.js'
import { evict, type Visitor } from '../server/visitors.js'
import { poll } from '../support/time.js'
import { type Census, Janitor } from './janitor.js'
import { LEAVING_MS, LeasePool } from './lease-pool.js'
import { Sessions } from './sessions.js'

/** What the databases of one pool have in common. */
export interface Breed {
  readonly server: Server
  readonly login: Login
  readonly template: Inventory
  readonly operation: Operation
  readonly run: string
  readonly family: string
  readonly verify: boolean
}

/** What a holder leaves in the label for the next. */
export interface Memo {
  readonly properties: string
  readonly resetter: unknown
  /** If it was left clean, how many sessions it had had by then. */
  readonly sessions?: number
  readonly epoch: Census['epoch']
}

/** One physical database that this process holds, with its janitor and its warm connections. */
export class PooledDatabase {
  readonly name: string
  readonly address: Address
  readonly adminAddress: Address
  readonly sessions: Sessions
  readonly #breed: Breed
  #janitor!: Janitor
  #resetter!: Resetter
  #properties!: string
  /** The census's count of sessions that were not ours, when the database was last known to be deserted. */
  #strangers = 0
  #epoch: Census['epoch'] = null
  #firstContents?: Contents

  constructor(breed: Breed, name: string) {
    this.#breed = breed
    this.name = name
    this.adminAddress = breed.server.addressOf(name)
    this.address = addressFor(breed.login, this.adminAddress)
    this.sessions = new Sessions(this.address, breed.server.traits.version, () => this.#schema.effects)
  }

  /** Connects, and applies the operation: to a new clone or, given a memo, to another holder's database. */
  async prepare(memo?: Memo): Promise<void> {
    const { server, template, operation, verify } = this.#breed
    const { version } = server.traits
    const opening = Janitor.open(this.adminAddress, version).then(janitor => (this.#janitor = janitor))
    const [janitor] = await both(opening, this.sessions.warm())
    const { connection, oid, replica } = janitor
    const asTest = (work: (client: Client) => unknown): Promise<void> => this.#asTest(work)
    this.#resetter = operation.attach({ connection, oid, version, replica, template, asTest })
    const census = await this.#whenDeserted(await this.#census())
    this.#properties = memo?.properties ?? census.properties
    this.#noteSessions(census)
    if (!isDeserted(census)) throw new NeedsClone('somebody else was connected')
    // The one more is our janitor.
    const untouched = census.counting && this.#strangers - 1 === memo?.sessions && memo.epoch === census.epoch
    await this.#resetter.prepare(memo?.resetter, { ...this.#evidenceFrom(census), untouched })
    if (verify) this.#firstContents = await readContents(connection)
  }

  /** Marks it as leased. Throws if anybody has been in it since its reset. */
  async beginLease(test: string | undefined): Promise<void> {
    const census = await this.#census({ kind: 'leased', test })
    const visited =
      !isDeserted(census) || this.#strangersIn(census) > this.#strangers || census.epoch !== this.#epoch
    if (visited || census.properties !== this.#properties)
      throw new NeedsClone('it was visited between tests')
  }

  /**
   * Marks it as free before it is reset, because a runner may kill this process as soon as the test is over.
   * Whoever takes it over resets it again. The census's visitors are the test's leaks.
   */
  async endLease(): Promise<Census> {
    return this.#whenDeserted(await this.#census(this.#pooledLabel()))
  }

  /** Resets it after `endLease`. Returns whether the counters were used. */
  async reset(census: Census): Promise<boolean> {
    const before = JSON.stringify(this.#pooledLabel())
    const evidence = this.#evidenceFrom(census)
    this.#noteSessions(census)
    await this.#reset(evidence)
    if (JSON.stringify(this.#pooledLabel()) !== before) await this.markPooled()
    await this.sessions.warm()
    return evidence.counted
  }

  /** Resets it during a lease. Idle sessions stay; one in a transaction would undo the reset, and is ended. */
  async resetInUse(): Promise<boolean> {
    await this.sessions.quiet()
    let census!: Census
    const busy = (): Visitor[] => census.visitors.filter(({ state }) => state !== 'idle' && state !== null)
    if (!(await poll(LEAVING_MS, async () => (census = await this.#census()) && busy().length === 0))) {
      await evict(this.#janitor.connection, this.name, busy())
      census = await this.#census()
    }
    const evidence = this.#evidenceFrom(census)
    await this.#reset(evidence)
    return evidence.counted
  }

  async isVisited(): Promise<boolean> {
    return !isDeserted(await this.#census())
  }

  markPooled(): Promise<void> {
    return this.#janitor.label(this.#pooledLabel())
  }

  /** Call when it has been reset and is being given up. It spares the next holder a scan. */
  markClean(): Promise<void> {
    return this.#janitor.label(this.#pooledLabel(this.#strangers + this.sessions.opened))
  }

  /** Closes every connection of ours. `prepare` opens them again. */
  async disconnect(): Promise<void> {
    await Promise.all([this.sessions.disconnect(), this.#janitor?.connection.close()])
  }

  async close(): Promise<void> {
    await Promise.all([this.sessions.close(), this.disconnect()])
  }

  async #reset(evidence: Evidence): Promise<void> {
    const schema = this.#schema
    await this.#resetter.reset(evidence)
    // Connections were scrubbed without knowing what a test's new functions can do to them.
    const { settings, opaque } = this.#schema.effects
    if (this.#schema !== schema && (opaque || settings.length > 0) && !this.sessions.lent) {
      await this.sessions.disconnect()
    }
    if (this.#firstContents) await this.#verify(this.#firstContents)
  }

  #evidenceFrom(census: Census): Evidence {
    if (census.properties !== this.#properties)
      throw new NeedsClone("the database's settings or grants changed")
    if (census.entangled) throw new NeedsClone('a prepared transaction, slot or subscription was left')
    const lingering = !isDeserted(census)
    // A superuser can switch counting off, and we cannot see what a test's own client has said.
    const unobserved = this.#breed.login.superuser && this.#strangersIn(census) !== this.#strangers
    const uncounted = this.sessions.takeUncounted() || this.#schema.effects.uncounted
    return { lingering, counted: census.counting && !lingering && !unobserved && !uncounted }
  }

  async #verify(firstContents: Contents): Promise<void> {
    const wrong =
      (await this.#resetter.leftovers?.()) ??
      differences(firstContents, await readContents(this.#janitor.connection))
    if (wrong.length === 0) return
    const { kind } = this.#breed.operation
    const remedy =
      kind === 'custom' ? 'Extend the reset function.' : 'Use recreate(), and please report this.'
    const message = `PGTEST_VERIFY: the ${kind} reset of ${this.name} left a difference in ${wrong.join(', ')}. ${remedy}`
    throw new PgtestError('VERIFY_FAILED', message)
  }

  async #asTest(work: (client: Client) => unknown): Promise<void> {
    const pool = new LeasePool(configOf(this.address), this.sessions)
    try {
      await work((await pool.connect()) as Client)
    } finally {
      await pool.revoke(0)
      await this.sessions.quiet()
    }
    // Whatever it did is right, even if it connected by itself or altered the database.
    const census = await this.#census()
    this.#properties = census.properties
    this.#noteSessions(census)
  }

  #census(label?: Label): Promise<Census> {
    return this.#janitor.census(this.sessions, label)
  }

  /** A backend outlasts its client's goodbye by a moment. */
  async #whenDeserted(first: Census): Promise<Census> {
    let census = first
    if (!isDeserted(census)) await poll(LEAVING_MS, async () => isDeserted((census = await this.#census())))
    return census
  }

  #noteSessions(census: Census): void {
    this.#strangers = this.#strangersIn(census)
    this.#epoch = census.epoch
  }

  #strangersIn({ sessions }: Census): number {
    return sessions && sessions - this.sessions.opened
  }

  get #schema(): Inventory {
    return this.#resetter?.schema ?? this.#breed.template
  }

  #pooledLabel(sessions?: number): Label {
    const memo: Memo = {
      properties: this.#properties,
      resetter: this.#resetter.memo,
      sessions,
      epoch: this.#epoch,
    }
    return { kind: 'pooled', run: this.#breed.run, family: this.#breed.family, memo }
  }
}

function isDeserted({ visitors }: Census): boolean {
  return visitors.length === 0
}

/** As `Promise.all`, but neither is left running when the other fails. */
async function both<A, B>(a: Promise<A>, b: Promise<B>): Promise<[A, B]> {
  await Promise.allSettled([a, b])
  return [await a, await b]
}
