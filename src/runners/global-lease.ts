import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { readOriginals, redirection } from '../config/redirect.js'
import { Queue } from '../support/queue.js'
import { redirectProcess, restoreRealProcess } from './child-environment.js'
import { type GlobalOptions, variablesOf } from './global-options.js'
import { OtherDatabases } from './other-databases.js'
import { type DatabaseSource, isSupervisor, requireSource } from './require-supervisor.js'
import { type Path, ResetSchedule, type TestResult } from './reset-schedule.js'

interface Registry {
  readonly leases: Set<GlobalLease>
  readonly others: OtherDatabases
  /** Calls take turns, so that each one sees the leases of those before it. */
  readonly calls: Queue
}

/** It is on `globalThis` because the main entry is a bundle, which has its own copy of this module. */
function registry(): Registry {
  const holder = globalThis as Record<symbol, Registry | undefined>
  return (holder[Symbol.for('pgtest-supervisor.global-leases')] ??= {
    leases: new Set(),
    others: new OtherDatabases(),
    calls: new Queue(),
  })
}

/** One lease that many tests use in turn, for an application that finds its database in the environment. */
export class GlobalLease {
  /** Absent if the database is another process's, to which this one has attached. */
  readonly supervisor?: Supervisor
  readonly db: TestDatabase
  readonly schedule: ResetSchedule
  /** The names of the variables that point at this database. */
  readonly names: readonly string[]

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
  static of(given: DatabaseSource, options: GlobalOptions): Promise<GlobalLease> {
    const shared = registry()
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
    // The watch starts at once, for a caller that does not await us.
    shared.others.watch(
      leasing.catch(() => {}),
      readOriginals(),
      options.otherDatabases,
    )
    return leasing
  }

  /** For a process that a test has started, whose variables name the test's database already. */
  static inherit(url: string, { otherDatabases }: GlobalOptions): Promise<TestDatabase> {
    const { others } = registry()
    const { attachAs } =
      require('../client/attach-database.js') as typeof import('../client/attach-database.js')
    const attaching = attachAs('child', url)
    others.watch(
      attaching.then(
        db => others.expect(db, {}),
        () => {},
      ),
      [],
      otherDatabases,
    )
    return attaching
  }

  static #existing(source: Supervisor | TestDatabase, options: GlobalOptions): GlobalLease | undefined {
    return [...registry().leases].find(
      lease =>
        (isSupervisor(source) ? lease.supervisor === source : lease.db.name === source.name) &&
        Object.keys(variablesOf(lease.db, options)).join() === lease.names.join(),
    )
  }

  static async #lease(source: Supervisor | TestDatabase, options: GlobalOptions): Promise<GlobalLease> {
    const supervisor = isSupervisor(source) ? source : undefined
    const db = isSupervisor(source) ? await source.acquire() : source
    // The last file may have been killed, or the server may have written since.
    if (!supervisor) await db.reset()
    let names: string[]
    try {
      names = Object.keys(variablesOf(db, options))
    } catch (error) {
      await db.release()
      throw error
    }
    const { leases } = registry()
    const taken = names.find(name => [...leases].some(other => other.names.includes(name)))
    if (taken) await db.lease.sayOnce(setTwice(taken))
    const lease = new GlobalLease(supervisor, db, names)
    leases.add(lease)
    return lease
  }

  /** The variables are never put back: an application that connects late must not find the developer's database. */
  async redirect(options: GlobalOptions): Promise<void> {
    const change = redirection(variablesOf(this.db, options))
    redirectProcess(change)
    registry().others.expect(this.db, change.set)
    for (const warning of change.warnings) await this.db.lease.sayOnce(warning)
  }

  /** `file` is for a runner that does not otherwise let us know it. */
  async beforeTest(path: Path, name: string, file?: string): Promise<void> {
    await registry().others.checkVariables()
    await this.schedule.startTest(path, name, file)
  }

  async afterTest(id: unknown, result: TestResult): Promise<void> {
    await this.schedule.end(id, result)
    this.throwIfRefused()
  }

  throwIfRefused(): void {
    registry().others.throwIfRefused()
  }

  /**
   * Ends the lease, and with it the test file. The database stays until the application has disconnected, because
   * a client whose connection is cut emits an error that few applications listen for.
   */
  async finish(): Promise<void> {
    const { leases, others } = registry()
    if (!leases.delete(this)) return
    if (leases.size === 0) {
      restoreRealProcess()
      await others.stop()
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

function setTwice(name: string): string {
  return (
    `${name} has been set for two leased databases, and now names only the second.\n` +
    '  For a second database, give it its own variable with the env option: { env: db => ({ REPORTS_URL: db.url }) }\n' +
    "  If you meant one database, make the Supervisor in a module that the set-up file imports. Under Vitest's " +
    'isolate: false, the set-up file itself runs again for each test file.'
  )
}
