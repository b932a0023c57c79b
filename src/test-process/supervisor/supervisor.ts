import { PgtestError } from '../../errors.js'
import type { EnvFunction } from '../../shared/config/env-option.js'
import { commandFor } from '../../shared/config/invocation.js'
import type { Options } from '../../shared/config/options.js'
import { readSettings, type Settings } from '../../shared/config/settings.js'
import type { OperationRequest, ResetOperation } from '../../shared/link/operation.js'
import type { Leaving } from '../../shared/link/protocol.js'
import { formatStats } from '../../shared/report/format.js'
import type { Stats } from '../../shared/report/stats.js'
import { say } from '../../shared/support/say.js'
import { later } from '../../shared/support/time.js'
import { atExit } from './at-exit.js'
import { ClientLease, type Granted, sayFailedRelease } from './client-lease.js'
import { KeeperClient } from './keeper-client.js'
import { isResetOperation, type ResetFunction, restore } from './reset-operations.js'
import { thisRun } from './run-id.js'
import { scopeOf, type TestContext } from './scope/scope-of.js'
import { TestDatabase } from './test-database.js'
import { WaitWatch } from './wait-watch.js'

/** Jest does not say when a file is over, and an open socket would keep all that file's modules in memory. */
const JEST_IDLE_MS = 2000

export interface SupervisorOptions extends Options {
  /** What happens on release, and before a database's first lease. Default: `restore()`. */
  reset?: ResetOperation | ResetFunction
}

/**
 * Leases a migrated database to each test, from a pool that all the processes of a run share.
 *
 * @example
 * const supervisor = new Supervisor({ migrator: sqlMigrations('migrations') })
 * t.test('signs up', async t => {
 *   const db = await supervisor.acquire(t)
 *   await signUp(db.pool, 'a@example.com')
 * })
 */
export class Supervisor {
  readonly #settings: Settings
  readonly #keeper: KeeperClient
  readonly #waits: WaitWatch
  readonly #leases = new Set<ClientLease>()
  /** Set from first use until everything has been let go. */
  #cancelAtExit?: () => void
  #cancelIdleTimer?: () => void
  #closing?: Promise<void>

  /** Checks the options and the environment. It does not touch a server. */
  constructor(options?: SupervisorOptions)
  /** @internal */
  constructor(options: SupervisorOptions, settings: Settings)
  constructor(options: SupervisorOptions = {}, settings = readSettings(options)) {
    this.#settings = settings
    this.#keeper = new KeeperClient(settings, checked(options.reset))
    this.#waits = new WaitWatch(this.#leases, settings.acquireTimeoutMs)
  }

  /** A database that no other test has. Given a test's context, it is released when that test ends. */
  async acquire(t?: TestContext): Promise<TestDatabase> {
    const lease: ClientLease = new ClientLease(this.#settings, scopeOf(t), () => this.#forget(lease))
    this.#leases.add(lease)
    await lease.begin(this.#obtain(lease))
    return new TestDatabase(lease)
  }

  /** Acquires, calls `fn` and releases. A throw counts as a failure, and is rethrown. */
  async withDatabase<T>(fn: (db: TestDatabase) => T | Promise<T>): Promise<T> {
    if (typeof fn !== 'function') {
      const message = 'withDatabase() takes a function, as in withDatabase(async db => { … }).'
      throw new PgtestError('INVALID_CONFIG', message)
    }
    const db = await this.acquire()
    let result: T
    try {
      result = await fn(db)
    } catch (error) {
      await db.release({ failed: true }).catch(sayFailedRelease)
      throw error
    }
    await db.release()
    return result
  }

  /** Starts the server and builds the template now, so that no test's time limit has to cover them. */
  async ready(): Promise<void> {
    await this.#open()
  }

  stats(): Stats {
    return JSON.parse(JSON.stringify(this.#keeper.stats))
  }

  /** Drops its databases, leased ones too; under `pgtest run`, the run does that. Exit makes it optional. */
  close(): Promise<void> {
    this.#waits.withdrawAll(closed())
    return (this.#closing ??= this.#finish(this.#wrapped ? 'done' : 'closed'))
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal */
  get settings(): Settings {
    return this.#settings
  }

  /** @internal For a global client. If the Supervisor has no `env` option, migrations get the client's. */
  acquireGlobal(env: EnvFunction | undefined, t?: TestContext): Promise<TestDatabase> {
    this.#keeper.clientEnv = env
    return this.acquire(t)
  }

  /** @internal What exit does, for runners that end a test file without ending the process. */
  finishFile(): Promise<void> {
    return this.#finish('done')
  }

  async #obtain(lease: ClientLease): Promise<Granted> {
    const max = await this.#open()
    return this.#waits.watch(lease, max, signal => this.#keeper.acquire(lease.test, signal))
  }

  async #open(): Promise<number> {
    this.#requireOpen()
    this.#cancelIdleTimer?.()
    const first = !this.#cancelAtExit
    this.#cancelAtExit ??= atExit(() => this.#exit())
    const max = await this.#keeper.open()
    this.#requireOpen()
    if (first && this.#settings.report && !this.#wrapped) await this.#nameReportCommand()
    return max
  }

  /** Runners may end a process before it can print anything, so this is said at the start. */
  async #nameReportCommand(): Promise<void> {
    const hint = `when the run is over, see its report with: ${commandFor(this.#settings, 'report')}`
    if (await this.#keeper.isFirstToSay(hint)) say(hint)
  }

  #forget(lease: ClientLease): void {
    this.#leases.delete(lease)
    if (this.#leases.size > 0 || !process.env.JEST_WORKER_ID) return
    this.#cancelIdleTimer = later(JEST_IDLE_MS, () => this.#keeper.leave('done'))
  }

  async #exit(): Promise<void> {
    if (thisRun(this.#settings.runId).kind === 'lone') return this.#finish('run is over')
    // Cutting off a global client would cost the run's next file a new clone.
    const globals = [...this.#leases].filter(lease => lease.isGlobal)
    await Promise.all(globals.map(lease => lease.end('finished').catch(sayFailedRelease)))
    await this.#finish('done')
  }

  async #finish(why: Leaving): Promise<void> {
    if (!this.#cancelAtExit) return
    this.#cancelAtExit()
    this.#cancelAtExit = undefined
    await Promise.all([...this.#leases].map(lease => lease.evict()))
    this.#cancelIdleTimer?.()
    const unmatched = await this.#keeper.leave(why)

    const { stats } = this.#keeper
    for (const entry of stats.waiting.count > 0 ? unmatched : [])
      say(`the except-list entry "${entry}" never matched a table`)
    if (this.#settings.report && !this.#wrapped) say(`report\n${formatStats(stats)}`)
  }

  #requireOpen(): void {
    if (this.#closing) throw closed()
  }

  get #wrapped(): boolean {
    return thisRun(this.#settings.runId).kind === 'wrapped'
  }
}

function checked(reset: SupervisorOptions['reset'] = restore()): OperationRequest | ResetFunction {
  if (typeof reset === 'function' || isResetOperation(reset)) return reset
  const message =
    'The reset option must be an operation such as restore(), or a function that takes a client.'
  throw new PgtestError('INVALID_CONFIG', message)
}

/** @internal */
export function closed(): PgtestError {
  return new PgtestError('CLOSED', 'This Supervisor has been closed. Call close() only after the last test.')
}
