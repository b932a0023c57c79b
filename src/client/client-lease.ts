import { type Address, configOf } from '../config/address.js'
import type { Settings } from '../config/settings.js'
import { PgtestError } from '../errors.js'
import type { Grant } from '../keeper/protocol.js'
import type { EndReason, Kept, LeaseVerbs, TestId } from '../pool/types.js'
import { Queue } from '../support/queue.js'
import { say } from '../support/say.js'
import { machineNow, turn } from '../support/time.js'
import { type Addresses, addressesOf } from './addresses.js'
import type { KeeperLink } from './keeper-link.js'
import { loadPg } from './load-pg.js'
import { firstFailureNotice, keptNotice, leakNotice } from './notices.js'
import type { LeasePool } from './pg/lease-pool.js'
import type { TestScope } from './scope/test-scope.js'
import type { SlotUser } from './slots.js'
import { placeOf, testFile } from './whereabouts.js'

/** A lease as the keeper has granted it. */
export interface Granted {
  readonly link: KeeperLink
  readonly grant: Grant
  /** The server, with any options that could not be sent to the keeper. */
  readonly server: Address
  /** Whether the URLs that the test sees name the gateway. */
  readonly gateway: boolean
}

/** What `db.pool` must do before a request: have its clients look new afterwards, and end a shared transaction. */
const READYING: Partial<Record<keyof LeaseVerbs, (pool: LeasePool) => Promise<void>>> = {
  reset: pool => pool.beforeReset(),
  release: pool => pool.beforeReset(),
  checkpoint: pool => pool.closeIdleClients(),
  keepCopy: pool => pool.beforeReset({ commit: true }),
}

/** The test's side of a lease. It ends the lease once, when the test ends, and tells the user what came of it. */
export class ClientLease implements SlotUser {
  /** While it is `draining` it takes no more requests, but the clients of `db.pool` may still finish. */
  state: 'waiting' | 'held' | 'draining' | 'ended' = 'waiting'
  /** The running test, where one lease serves many. */
  running: TestId = {}
  /** Whether it serves an application's own client, which may stay connected until the process has ended. */
  isGlobal = false
  /** What it throws fails the caller of `db.reset()`. */
  afterReset?: () => void
  readonly settings: Settings
  readonly #scope?: TestScope
  readonly #onEnded: () => unknown
  /** Its stack says where an unnamed lease was asked for. */
  readonly #origin?: Error
  /** Requests take turns. */
  readonly #queue = new Queue()
  #granted!: Granted
  #addresses?: Addresses
  #pool?: LeasePool
  #keep = false

  constructor(settings: Settings, scope: TestScope | undefined, onEnded: () => unknown) {
    this.settings = settings
    this.#scope = scope
    this.#onEnded = onEnded
    if (!scope?.name) this.#origin = new Error()
    // This comes before there is a database, because the test may time out while it waits for one.
    scope?.onEnd(() => this.release())
  }

  get database(): string | undefined {
    return this.#granted?.grant.name
  }

  get test(): TestId {
    const { test = this.#scope?.name, file = this.#scope?.file } = this.running
    return { test, file: testFile(file) }
  }

  get addresses(): Addresses {
    const { grant, server, gateway } = this.#granted
    return (this.#addresses ??= addressesOf(grant, server, gateway))
  }

  get pool(): LeasePool {
    const { link, grant } = this.#granted
    return (this.#pool ??= new (loadPg().LeasePool)({
      config: configOf(this.addresses.pool),
      shareTransaction: grant.sharesTransaction,
      refusal: () => (this.state === 'ended' ? this.#released() : link.failure),
    }))
  }

  describe(): string {
    const place = this.#origin && placeOf(this.#origin)
    return this.test.test ?? (place ? `the acquire at ${place}` : 'a test with no name')
  }

  log(text: string): void {
    if (this.#scope?.log) this.#scope.log(`pgtest: ${text}`)
    else say(text)
  }

  /** Prints a warning, unless some process of the run already has. */
  async sayOnce(text: string, key = text): Promise<void> {
    if (await this.#granted.link.call('isFirstToSay', key)) say(text)
  }

  async begin(granting: Promise<Granted>): Promise<void> {
    this.#granted = await granting.catch(async error => {
      await this.#onEnded()
      throw error
    })
    if (this.state === 'waiting') return void (this.state = 'held')
    await this.#send(this.test, 'end', ['passed']).finally(this.#onEnded)
    throw new PgtestError(
      'RELEASED',
      'The test ended before its database was ready. If it timed out while the template was being built, ' +
        'await supervisor.ready() first, outside any test.',
    )
  }

  /** Makes a request of the keeper, after those that came before it. */
  ask<Verb extends keyof LeaseVerbs>(
    verb: Verb,
    args: Parameters<LeaseVerbs[Verb]>,
  ): Promise<ReturnType<LeaseVerbs[Verb]>> {
    const { test } = this
    if (this.state !== 'held') return Promise.reject(this.#released())
    return this.#queue.run(async () => {
      if (this.#pool) await READYING[verb]?.(this.#pool)
      return this.#send(test, verb, args)
    })
  }

  keep(): Promise<void> {
    this.#keep = true
    const marked = this.ask('keep', [])
    // Callers need not await it; the end marks it again and reports any failure.
    if (this.state === 'held') marked.catch(() => {})
    return marked
  }

  /** Says which test is running, without waiting for the keeper. */
  startTest(test: TestId): void {
    const { link, grant } = this.#granted
    this.running = test
    link.tell('ask', grant.id, { test: this.test, turnedAt: machineNow() }, 'startTest', [])
    // The test may stop at a breakpoint before this process has another turn.
    link.flush()
  }

  /** Returns whether it kept one. It is `early` if the test's clean-up has yet to run, and so must not be disturbed. */
  async keepCopy({ early }: { early: boolean }): Promise<boolean> {
    const { test } = this
    const kept = await this.ask('keepCopy', [early])
    if (kept) this.#tellKept(kept, test, !early)
    return kept !== undefined
  }

  /** Call when a runner has failed a test for good. */
  async explainFailure(): Promise<void> {
    const [notes, isFirst] = await Promise.all([
      this.ask('explainFailure', []).catch(() => []),
      this.#granted.link.call('isFirstToSay', 'a failure').catch(() => false),
    ])
    for (const note of notes) this.log(note)
    if (isFirst) say(firstFailureNotice(this.settings))
  }

  /** `failed` defaults to the test's verdict so far. */
  async release(failed?: boolean, onLeak = this.settings.leaks): Promise<void> {
    const hasFailed = this.state === 'held' && (failed ?? this.#scope?.failed())
    const explaining = hasFailed && failed === undefined && !this.#scope?.retried?.() && this.explainFailure()
    await Promise.all([
      explaining,
      this.end(!hasFailed ? 'passed' : this.settings.keepFailed ? 'kept' : 'failed', onLeak),
    ])
  }

  /** Ends it from outside the test, where there is nobody to blame for a connection that is still open. */
  evict(): Promise<void> {
    return this.release(undefined, 'ignore').catch(() => {})
  }

  end(given: EndReason, onLeak: Settings['leaks'] = 'ignore'): Promise<void> {
    const { state, test } = this
    const reason = this.#keep ? 'kept' : given
    if (state === 'waiting' || state === 'held') this.state = state === 'held' ? 'draining' : 'ended'
    return this.#queue.run(async () => {
      if (state !== 'held') return
      if (given === 'passed') await this.#pool?.untilReturned()
      this.state = 'ended'
      const unreturned = (await this.#pool?.revoke({ commit: reason === 'kept' })) ?? []
      const hasLeaked = reason === 'passed' && unreturned.length > 0
      const { leaks, kept } = await this.#send(test, 'end', [hasLeaked ? 'leaked' : reason]).finally(
        this.#onEnded,
      )
      if (kept) this.#tellKept(kept, test, given === 'kept')
      if (reason !== 'passed' || unreturned.length + leaks.length === 0 || onLeak === 'ignore') return
      const notice = leakNotice(test.test, this.database as string, unreturned, leaks)
      if (onLeak === 'fail') throw new PgtestError('LEAKED_CONNECTION', notice)
      this.log(notice)
    })
  }

  async #send<Verb extends keyof LeaseVerbs>(
    test: TestId,
    verb: Verb,
    args: Parameters<LeaseVerbs[Verb]>,
  ): Promise<ReturnType<LeaseVerbs[Verb]>> {
    const { link, grant } = this.#granted
    // After this turn, whatever follows from the answers that the application has had is on its way to the keeper.
    const turnedAt = machineNow()
    if (verb !== 'end') await turn()
    return link.call('ask', grant.id, { test, turnedAt }, verb, args) as Promise<ReturnType<LeaseVerbs[Verb]>>
  }

  #tellKept(kept: Kept, { test }: TestId, afterHooks: boolean): void {
    const { direct } = this.addresses
    const isSchema = direct.database !== this.database
    this.log(
      keptNotice(
        this.settings,
        test,
        { ...kept, afterHooks },
        isSchema ? direct : { ...direct, database: kept.name },
      ),
    )
  }

  #released(): PgtestError {
    const message = `${this.database} has been released, or this client closed. Await every query before the test ends.`
    return new PgtestError('RELEASED', message)
  }
}
