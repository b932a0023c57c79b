import type { Options } from '../config/options.js'
import { readSettings, type Settings } from '../config/settings.js'
import { PgtestError } from '../errors.js'
import { atExit } from '../pool/at-exit.js'
import { Provider } from '../pool/provider.js'
import { formatReport, type Stats } from '../pool/stats.js'
import type { Operation, ResetOperation } from '../reset/operation.js'
import { custom, type ResetFunction } from '../reset/operations/custom.js'
import { restore } from '../reset/operations/restore.js'
import { say } from '../support/say.js'
import { Tenancy } from '../tenancy.js'
import { scopeOf, type TestContext } from './scope/scope-of.js'
import { TestDatabase } from './test-database.js'

export interface SupervisorOptions extends Options {
  /** What happens on release, and before a database's first lease. Default: `restore()`. */
  reset?: ResetOperation | ResetFunction
}

/**
 * Keeps a pool of migrated databases and leases one to each test.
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
  readonly #operation: Operation
  readonly #provider: Provider
  readonly #tenancies = new Set<Tenancy>()
  /** Set from first use until everything has been let go. */
  #cancelAtExit?: () => void
  #closing?: Promise<void>

  /** Checks the options and the environment. It does not touch a server. */
  constructor(options: SupervisorOptions = {}) {
    this.#settings = readSettings(options)
    this.#operation = operationOf(options.reset)
    this.#provider = new Provider(this.#settings, this.#operation)
  }

  /** A database that no other test has. Given a test's context, it is released when that test ends. */
  async acquire(t?: TestContext): Promise<TestDatabase> {
    const scope = scopeOf(t)
    const tenancy = new Tenancy(this.#settings, scope, () => this.#tenancies.delete(tenancy))
    this.#tenancies.add(tenancy)
    this.#finishAtExit()
    const lease = await tenancy.begin(this.#provider.lease(scope?.name))
    return new TestDatabase(lease, tenancy)
  }

  /** Acquires, calls `fn` and releases. A throw counts as a failure, and is rethrown. */
  async withDatabase<T>(fn: (db: TestDatabase) => T | Promise<T>): Promise<T> {
    const db = await this.acquire()
    let result: T
    try {
      result = await fn(db)
    } catch (error) {
      await db.release({ failed: true }).catch(() => {})
      throw error
    }
    await db.release()
    return result
  }

  /** Starts the server and builds the template now, so that no test's time limit has to cover them. */
  ready(): Promise<void> {
    this.#finishAtExit()
    return this.#provider.ready()
  }

  stats(): Stats {
    return this.#provider.stats.snapshot()
  }

  /** Drops its databases, leased ones too; under `pgtest run`, the run does that. Exit makes it optional. */
  close(): Promise<void> {
    this.#provider.stopLeasing()
    this.#closing ??= this.#finish({ drop: this.#settings.runId === undefined })
    return this.#closing
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal */
  get keepsFailed(): boolean {
    return this.#settings.keepFailed
  }

  /** @internal What exit does, for runners that end a test file without ending the process. */
  finishFile(): Promise<void> {
    return this.#finish({ drop: false })
  }

  #finishAtExit(): void {
    if (!this.#closing) this.#cancelAtExit ??= atExit(() => this.finishFile())
  }

  async #finish(how: { drop: boolean }): Promise<void> {
    if (!this.#cancelAtExit) return
    this.#cancelAtExit()
    this.#cancelAtExit = undefined
    await Promise.all([...this.#tenancies].map(tenancy => tenancy.evict()))
    await this.#provider.rest(how)

    const stats = this.stats()
    const neverMatched = stats.waiting.count > 0 ? this.#operation.unmatched?.() : undefined
    for (const entry of neverMatched ?? []) say(`the except-list entry "${entry}" never matched a table`)
    if (this.#settings.report) say(`report\n${formatReport(stats)}`)
  }
}

function operationOf(reset: SupervisorOptions['reset'] = restore()): Operation {
  if (typeof reset === 'function') return custom(reset)
  if (typeof (reset as Operation | null)?.attach === 'function') return reset as Operation
  const message =
    'The reset option must be an operation such as restore(), or a function that takes a client.'
  throw new PgtestError('INVALID_CONFIG', message)
}
