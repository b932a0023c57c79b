import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { type Address, configOf } from '../../shared/config/address.js'
import type { Settings } from '../../shared/config/settings.js'
import { LeaseLife, type LeaseState } from '../../shared/link/lease-life.js'
import type { Circumstances, Ending, EndReason, Kept, TestId } from '../../shared/link/lease-types.js'
import type { Grant, LeaseCall } from '../../shared/link/protocol.js'
import { Queue } from '../../shared/support/queue.js'
import { say } from '../../shared/support/say.js'
import { machineNow, turn } from '../../shared/support/time.js'
import { type Addresses, addressesOf } from './addresses.js'
import { CrashNote } from './crash-note.js'
import type { KeeperLink } from './keeper-link.js'
import { loadPg } from './load-pg.js'
import { firstFailureNotice, keptNotice, leakNotice } from './notices.js'
import type { LeasePool } from './pg/lease-pool.js'
import type { TestScope } from './scope/test-scope.js'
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

/**
 * The test's side of a lease. It sends the lease's requests to the keeper, one at a time. It ends the lease once, when
 * the test ends, and tells the user what came of that.
 */
export class ClientLease {
  /** The running test, where one lease serves many. */
  running: TestId = {}
  /** Whether it serves an application's own client, which may stay connected until the process has ended. */
  isGlobal = false
  /** What it throws fails the caller of `db.reset()`. */
  afterReset?: () => void
  readonly settings: Settings
  readonly #life = new LeaseLife<void>('waiting')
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
  #crashNote?: CrashNote

  constructor(settings: Settings, scope: TestScope | undefined, onEnded: () => unknown) {
    this.settings = settings
    this.#scope = scope
    this.#onEnded = onEnded
    if (!scope?.name) this.#origin = new Error()
    // This comes before there is a database, because the test may time out while it waits for one.
    scope?.onEnd(() => this.release())
  }

  get state(): LeaseState {
    return this.#life.state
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
      refusal: () => (this.#life.isOver ? this.#released() : link.failure),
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
    if (await this.isFirstInRun(key)) say(text)
  }

  /** Whether no process of the run has asked with this key before. */
  isFirstInRun(key: string): Promise<boolean> {
    return this.#granted.link.call('isFirstToSay', key)
  }

  async begin(granting: Promise<Granted>): Promise<void> {
    this.#granted = await granting.catch(async error => {
      await this.#onEnded()
      throw error
    })
    if (this.state === 'waiting') return this.#life.moveTo('held')
    await this.#sendEnd(this.test, 'passed')
    throw new PgtestError(
      'RELEASED',
      'The test ended before its database was ready. If it timed out while the template was being built, ' +
        'await supervisor.ready() first, outside any test.',
    )
  }

  /** Resets to the last checkpoint. Given one, it first forgets that and all later ones. */
  async reset(forget?: number): Promise<void> {
    const dropped = await this.#request(
      (link, call) => link.call('reset', call, forget),
      pool => pool.beforeReset(),
    )
    if (dropped.length > 0 && this.state === 'held') (this.#crashNote ??= new CrashNote()).add(dropped)
  }

  /** Returns the checkpoint's id. */
  checkpoint(): Promise<number> {
    return this.#request(
      (link, call) => link.call('checkpoint', call),
      pool => pool.closeIdleClients(),
    )
  }

  /** As `reset`, but it does nothing if that checkpoint has been forgotten already, or the lease is over. */
  async releaseCheckpoint(id: number): Promise<void> {
    if (this.state !== 'held') return
    await this.#request(
      (link, call) => link.call('releaseCheckpoint', call, id),
      pool => pool.beforeReset(),
    )
  }

  /** By name, about how many rows of each table a reset would change. It disturbs no client. */
  changedTables(): Promise<Record<string, number>> {
    return this.#request((link, call) => link.call('changedTables', call))
  }

  /** Whether any client is connected. */
  isInUse(): Promise<boolean> {
    return this.#request((link, call) => link.call('isInUse', call))
  }

  keep(): Promise<void> {
    this.#keep = true
    const marked = this.#request((link, call) => link.call('keep', call))
    // Callers need not await it; the end marks it again and reports any failure.
    if (this.state === 'held') marked.catch(() => {})
    return marked
  }

  /** Says which test is running, without waiting for the keeper. */
  startTest(test: TestId): void {
    const { link } = this.#granted
    this.running = test
    link.tell('startTest', this.#call(this.test))
    // The test may stop at a breakpoint before this process has another turn.
    link.flush()
  }

  /**
   * Asks the keeper to keep a copy of the database, and returns whether it did. Pass `early` if the test's clean-up
   * has yet to run. No copy is then made if a session is busy or a client is connected directly, since copying could
   * disconnect that client.
   */
  async keepCopy({ early }: { early: boolean }): Promise<boolean> {
    const { test } = this
    const kept = await this.#request(
      (link, call) => link.call('keepCopy', call, early),
      pool => pool.beforeReset({ commit: true }),
    )
    if (kept) this.#tellKept(kept, test, !early)
    return kept !== undefined
  }

  /** Call when a runner has failed a test for good. */
  async explainFailure(known: Circumstances = { retain: 'own lease' }): Promise<void> {
    // The test has failed already, and an explanation that cannot be had must not hide that failure.
    const [notes, isFirst] = await Promise.all([
      this.#request((link, call) => link.call('explainFailure', call, known)).catch(() => []),
      this.isFirstInRun('a failure').catch(() => false),
    ])
    for (const note of notes) this.log(note)
    if (isFirst) say(firstFailureNotice(this.settings))
  }

  /** Ends it by its test's verdict. `failed` defaults to the verdict so far. */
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
    return this.release(undefined, 'ignore').catch(sayFailedRelease)
  }

  /**
   * Only the first call has an effect, or can fail. A later one resolves when the lease has ended. `finished` is
   * `passed` for an application's own client: the keeper then waits until that has disconnected.
   */
  end(given: 'passed' | 'failed' | 'kept' | 'finished', onLeak: Settings['leaks'] = 'ignore'): Promise<void> {
    const life = this.#life
    // The keeper has not granted a database yet. When the grant arrives, `begin` returns the database at once.
    if (life.state === 'waiting') return life.end(async () => {})
    if (life.state !== 'held') return life.ended
    const { test } = this
    const reason = this.#keep ? 'kept' : given
    const end = async (): Promise<void> => {
      const unreturned = (await this.#pool?.revoke({ commit: reason === 'kept' })) ?? []
      const { leaks, kept } = await this.#sendEnd(
        test,
        reason === 'passed' && unreturned.length > 0 ? 'leaked' : reason,
      )
      if (kept) this.#tellKept(kept, test, given === 'kept')
      if (reason !== 'passed' || unreturned.length + leaks.length === 0 || onLeak === 'ignore') return
      const notice = leakNotice(test.test, this.database as string, unreturned, leaks)
      if (onLeak === 'fail') throw new PgtestError('LEAKED_CONNECTION', notice)
      this.log(notice)
    }
    life.moveTo('draining')
    this.#crashNote?.stop()
    return this.#queue.run(async () => {
      if (given === 'passed') await this.#pool?.untilReturned()
      return life.end(end)
    })
  }

  /**
   * Sends a request after those that came before it. `readyPool` is what `db.pool` must do first, such as closing its
   * idle clients so that they look new afterwards.
   */
  #request<T>(
    send: (link: KeeperLink, call: LeaseCall) => Promise<T>,
    readyPool?: (pool: LeasePool) => Promise<void>,
  ): Promise<T> {
    const { test } = this
    if (this.state !== 'held') return Promise.reject(this.#released())
    return this.#queue.run(async () => {
      if (this.#pool) await readyPool?.(this.#pool)
      const call = this.#call(test)
      // After this turn, whatever follows from the answers that the application has had is on its way to the keeper.
      await turn()
      return send(this.#granted.link, call)
    })
  }

  #sendEnd(test: TestId, reason: EndReason | 'finished'): Promise<Ending> {
    return this.#granted.link.call('end', this.#call(test), reason).finally(this.#onEnded)
  }

  #call(test: TestId): LeaseCall {
    return { lease: this.#granted.grant.id, test, askedAt: machineNow() }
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

/**
 * Prints the error of a release that no test is waiting for. It prints nothing if the lease had already ended because
 * the keeper was lost or the holder released it.
 */
export function sayFailedRelease(error: unknown): void {
  if (codeOf(error) !== 'SERVER_LOST' && codeOf(error) !== 'RELEASED') say(messageOf(error))
}
