import { type Address, configOf } from '../config/address.js'
import type { Settings } from '../config/settings.js'
import { PgtestError } from '../errors.js'
import type { Grant } from '../keeper/protocol.js'
import type { Kept, TestId } from '../pool/lease.js'
import { Queue } from '../support/queue.js'
import { say } from '../support/say.js'
import { type Addresses, type AddressOptions, addressesOf } from './addresses.js'
import type { KeeperLink } from './keeper-link.js'
import { loadPg } from './load-pg.js'
import { keptNotice, leakNotice } from './notices.js'
import type { LeasePool } from './pg/lease-pool.js'
import type { TestScope } from './scope/test-scope.js'
import type { SlotUser } from './slots.js'
import { placeOf, testFile } from './whereabouts.js'

/** A lease as the keeper has granted it. */
export interface Granted extends AddressOptions {
  readonly link: KeeperLink
  readonly grant: Grant
  /** The server, with any options that could not be sent to the keeper. */
  readonly server: Address
}

/** The test's side of a lease. It ends the lease once, when the test ends, and tells the user what came of it. */
export class ClientLease implements SlotUser {
  /** The running test, where one lease serves many. */
  running: TestId = {}
  /** Whether it serves an application's own client, which may stay connected until the process has ended. */
  isGlobal = false
  /** What it throws fails the caller of `reset`. */
  afterReset?: () => void
  readonly #settings: Settings
  readonly #scope?: TestScope
  readonly #onEnded: () => unknown
  /** Its stack says where an unnamed lease was asked for. */
  readonly #origin?: Error
  /** Resets, keeping and the end take turns. */
  readonly #queue = new Queue()
  #granted?: Granted
  #addresses?: Addresses
  #pool?: LeasePool
  #keep = false
  #ended = false
  /** Set a moment after `#ended`, once the clients of `db.pool` have had time to finish. */
  #revoked = false

  constructor(settings: Settings, scope: TestScope | undefined, onEnded: () => unknown) {
    this.#settings = settings
    this.#scope = scope
    this.#onEnded = onEnded
    if (!scope?.name) this.#origin = new Error()
    // This comes before there is a database, because the test may time out while it waits for one.
    scope?.onEnd(() => this.end())
  }

  get database(): string | undefined {
    return this.#granted?.grant.name
  }

  get test(): TestId {
    const { test = this.#scope?.name, file = this.#scope?.file } = this.running
    return { test, file: testFile(file) }
  }

  get addresses(): Addresses {
    const granted = this.#granted as Granted
    return (this.#addresses ??= addressesOf(granted.grant, granted.server, granted))
  }

  get pool(): LeasePool {
    if (this.#pool) return this.#pool
    const { link, rollback } = this.#granted as Granted
    const refusal = (): Error | undefined => (this.#revoked ? this.#released() : link.failure)
    return (this.#pool = new (loadPg().LeasePool)({
      config: configOf(this.addresses.pool),
      shareTransaction: rollback,
      refusal,
    }))
  }

  get isOnEmbeddedServer(): boolean {
    return this.#settings.server.kind === 'embedded'
  }

  /** Prints a warning, unless some process of the run already has. */
  async sayOnce(text: string): Promise<void> {
    if (await this.request(keeper => keeper.call('isFirstToSay', text))) say(text)
  }

  describe(): string {
    const place = this.#origin && placeOf(this.#origin)
    return this.test.test ?? (place ? `the acquire at ${place}` : 'a test with no name')
  }

  log(text: string): void {
    if (this.#scope?.log) this.#scope.log(`pgtest: ${text}`)
    else say(text)
  }

  async begin(granting: Promise<Granted>): Promise<void> {
    const granted = await granting.catch(async error => {
      await this.#onEnded()
      throw error
    })
    if (!this.#ended) return void (this.#granted = granted)
    await granted.link
      .call('end', granted.grant.id, { failed: false, keep: false }, this.test)
      .finally(this.#onEnded)
    throw new PgtestError(
      'RELEASED',
      'The test ended before its database was ready. If it timed out while the template was being built, ' +
        'await supervisor.ready() first, outside any test.',
    )
  }

  /** Makes a request about this lease, after those that came before it. */
  request<T>(work: (link: KeeperLink, id: number) => Promise<T>): Promise<T> {
    const { link, grant } = this.#granted as Granted
    return this.#ended ? Promise.reject(this.#released()) : this.#queue.run(() => work(link, grant.id))
  }

  reset(): Promise<void> {
    const { test } = this
    return this.request(async (link, id) => {
      await this.#pool?.beforeReset()
      await link.call('reset', id, test)
      this.afterReset?.()
    })
  }

  /** Returns how many checkpoints came before it. */
  checkpoint(): Promise<number> {
    return this.request(async (link, id) => {
      await this.#pool?.closeIdleClients()
      return link.call('checkpoint', id)
    })
  }

  releaseCheckpoints(depth: number): Promise<void> {
    return this.request(async (link, id) => {
      await this.#pool?.beforeReset()
      await link.call('releaseCheckpoints', id, depth, this.test)
    })
  }

  keepAndReset(): Promise<void> {
    const { test } = this
    return this.request(async (link, id) => {
      await this.#pool?.beforeReset({ commit: true })
      this.#tellKept(await link.call('keepAndReset', id, test), test)
    })
  }

  keep(): Promise<void> {
    this.#keep = true
    const marked = this.request((link, id) => link.call('markKept', id, this.test))
    // Callers need not await it; `end` marks it again and reports any failure.
    if (!this.#ended) marked.catch(() => {})
    return marked
  }

  get ended(): boolean {
    return this.#ended
  }

  /** `failed` defaults to the test's verdict so far. */
  end(failed?: boolean): Promise<void> {
    return this.#endOnce(failed, this.#settings.leaks)
  }

  /** Ends it from outside the test, where there is nobody to blame for a connection that is still open. */
  evict(): Promise<void> {
    return this.#endOnce(undefined, 'ignore').catch(() => {})
  }

  /** Leaves it to the keeper to end it, when the application has closed its connections or its process has ended. */
  endWhenUnused(): Promise<void> {
    if (this.#keep || this.#ended) return this.evict()
    const ending = this.request(async (link, id) => {
      await this.#revoke({ wait: false, commit: false })
      await link.call('endWhenUnused', id, this.test).finally(this.#onEnded)
    })
    this.#ended = true
    return ending
  }

  async #endOnce(given: boolean | undefined, onLeak: Settings['leaks']): Promise<void> {
    if (this.#ended || !this.#granted) {
      this.#ended = true
      return this.#queue.run(async () => {})
    }
    const { test } = this
    const failed = given ?? this.#scope?.failed() ?? false
    const keep = this.#keep || (failed && this.#settings.keepFailed)
    const ending = this.request(async (link, id) => {
      const unreturned = await this.#revoke({ wait: !failed, commit: keep })
      const { leaks, kept } = await link
        .call('end', id, { failed, keep, leaked: unreturned.length > 0 }, test)
        .finally(this.#onEnded)
      if (kept) this.#tellKept(kept, test)
      if (failed || keep || unreturned.length + leaks.length === 0 || onLeak === 'ignore') return
      const notice = leakNotice(test.test, this.database as string, unreturned, leaks)
      if (onLeak === 'fail') throw new PgtestError('LEAKED_CONNECTION', notice)
      this.log(notice)
    })
    this.#ended = true
    await ending
  }

  async #revoke(how: { wait: boolean; commit: boolean }): Promise<string[]> {
    if (how.wait) await this.#pool?.untilReturned()
    this.#revoked = true
    return (await this.#pool?.revoke(how)) ?? []
  }

  #tellKept(kept: Kept, { test }: TestId): void {
    const { direct } = this.addresses
    const isSchema = direct.database !== this.database
    this.log(keptNotice(this.#settings, test, kept, isSchema ? direct : { ...direct, database: kept.name }))
  }

  #released(): PgtestError {
    const message = `${this.database} has been released, or this client closed. Await every query before the test ends.`
    return new PgtestError('RELEASED', message)
  }
}
