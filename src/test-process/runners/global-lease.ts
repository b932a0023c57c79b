import { type EnvFunction, variablesOf } from '../../shared/config/env-option.js'
import { redirection } from '../../shared/config/redirect.js'
import { Queue } from '../../shared/support/queue.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { warnOfBoundRole } from './bound-role.js'
import { redirectProcess, restoreRealProcess } from './child-environment.js'
import type { GlobalOptions } from './global-options.js'
import { type DatabaseSource, isSupervisor, requireSource } from './global-options.js'
import { setTwiceNotice } from './notices.js'
import type { OtherDatabases } from './other-databases.js'
import { type Path, ResetSchedule, type TestResult } from './reset-schedule.js'

interface Registry {
  readonly leases: Set<GlobalLease>
  /** It is there from the first call until the last lease has ended. */
  others?: OtherDatabases
  /** Calls take turns, so that each one sees the leases of those before it. */
  readonly calls: Queue
}

/** It is on `globalThis` because the main entry is a bundle, which has its own copy of this module. */
function registry(): Registry {
  const holder = globalThis as Record<symbol, Registry | undefined>
  return (holder[Symbol.for('pgtest-supervisor.global-leases')] ??= {
    leases: new Set(),
    calls: new Queue(),
  })
}

/** The guard is loaded on demand, since a process without a global lease does not need it. */
function startGuard(): OtherDatabases {
  const { OtherDatabases } = require('./other-databases.js') as typeof import('./other-databases.js')
  return (registry().others ??= new OtherDatabases())
}

/** One lease that many tests use in turn, for an application that finds its database in the environment. */
export class GlobalLease {
  /** Absent if the database is another process's, to which this one has attached. */
  readonly supervisor?: Supervisor
  readonly db: TestDatabase
  readonly schedule: ResetSchedule
  /** The names of the variables that point at this database. */
  readonly names: readonly string[]
  readonly #others = startGuard()

  private constructor(supervisor: Supervisor | undefined, db: TestDatabase, names: readonly string[]) {
    this.supervisor = supervisor
    this.db = db
    this.names = names
    db.lease.isGlobal = true
    this.schedule = new ResetSchedule(db.lease)
  }

  /**
   * Leases a database and points the environment at it. A second call with the same Supervisor and the same
   * variables gives the same lease, because a runner may run its set-up file again and not import the
   * application again.
   */
  static of(given: DatabaseSource, own: GlobalOptions): Promise<GlobalLease> {
    const shared = registry()
    const defaults = isSupervisor(given) ? given.settings : undefined
    const { env = defaults?.env, otherDatabases = defaults?.otherDatabases } = own
    const options = { ...own, env }
    if (shared.leases.size === 0) restoreRealProcess({ alsoHere: true })
    const leasing = shared.calls.run(async () => {
      const source = await given
      requireSource(source, 'The set-up')
      const lease = GlobalLease.#existing(source, options) ?? (await GlobalLease.#lease(source, options))
      if (!isSupervisor(source) && source !== lease.db) await source.release()
      lease.schedule.retain = options.retain
      await lease.redirect(options)
      return lease
    })
    // The guard starts at once, for a caller that does not await us. It also decides for migrations that have no policy.
    startGuard().awaitLease(leasing, otherDatabases)
    return leasing
  }

  static #existing(source: Supervisor | TestDatabase, options: GlobalOptions): GlobalLease | undefined {
    return [...registry().leases].find(
      lease =>
        (isSupervisor(source) ? lease.supervisor === source : lease.db.name === source.name) &&
        Object.keys(variablesOf(lease.db, options.env)).join() === lease.names.join(),
    )
  }

  static async #lease(source: Supervisor | TestDatabase, options: GlobalOptions): Promise<GlobalLease> {
    const supervisor = isSupervisor(source) ? source : undefined
    const db = isSupervisor(source)
      ? await source.acquireGlobal(options.env as EnvFunction | undefined)
      : source
    // The last file may have been killed, or the server may have written since.
    if (!supervisor) await db.reset()
    let names: string[]
    try {
      names = Object.keys(variablesOf(db, options.env))
    } catch (error) {
      await db.release()
      throw error
    }
    const { leases } = registry()
    const taken = names.find(name => [...leases].some(other => other.names.includes(name)))
    if (taken) await db.lease.sayOnce(setTwiceNotice(taken))
    const lease = new GlobalLease(supervisor, db, names)
    leases.add(lease)
    return lease
  }

  /** The variables are never put back: an application that connects late must not find the developer's database. */
  async redirect(options: GlobalOptions): Promise<void> {
    const change = redirection(variablesOf(this.db, options.env))
    const guarding = this.#others.expect(this.db, change.set)
    redirectProcess({ ...change, set: { ...change.set, ...guarding } })
    for (const warning of change.warnings) await this.db.lease.sayOnce(warning)
    await warnOfBoundRole(this.db, this.#others.originalUser, change.set.DATABASE_URL)
  }

  /** `file` is for a runner that does not otherwise let us know it. */
  async beforeTest(path: Path, name: string, file?: string): Promise<void> {
    await this.#others.checkVariables()
    await this.schedule.startTest(path, name, file)
  }

  async afterTest(id: unknown, result: TestResult): Promise<void> {
    const refusal = this.#others.takeRefusal()
    await this.schedule.end(id, refusal ? { ...result, failed: true, refusal: refusal.summary } : result)
    if (refusal) throw refusal.error
    // The reset waited for work that the test had not awaited, which may have been refused meanwhile.
    this.throwIfRefused()
  }

  throwIfRefused(): void {
    const refusal = this.#others.takeRefusal()
    if (refusal) throw refusal.error
  }

  /**
   * Ends the lease, and with it the test file. The database stays until the application has disconnected, because
   * a client whose connection is cut emits an error that few applications listen for.
   */
  async finish(): Promise<void> {
    const shared = registry()
    if (!shared.leases.delete(this)) return
    if (shared.leases.size === 0) {
      restoreRealProcess()
      shared.others = undefined
      await this.#others.stop()
    }
    await this.db.lease.end('finished')
    if (this.supervisor) await finishFile(this.supervisor)
    this.throwIfRefused()
  }
}

/** Ends a test file, unless that is left to a global lease of the same Supervisor. */
export async function finishFile(supervisor: Supervisor): Promise<void> {
  if (![...registry().leases].some(lease => lease.supervisor === supervisor)) await supervisor.finishFile()
}
