import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { PgtestError } from '../errors.js'
import { REDIRECTING } from '../migrators/command/command-env.js'
import { later, poll } from '../support/time.js'

/** A backend outlasts its client's goodbye by a moment. */
const GOODBYE_MS = 100
const RECHECK_MS = 1000

const leased = new WeakMap<Supervisor, Promise<GlobalDatabase>>()

export interface Attempt {
  /** The runner's own object for the test. */
  readonly test: object
  readonly name: string
  readonly failed: boolean
  /** Whether a failure is followed by another attempt. */
  readonly retried: boolean
}

/** One lease that many tests use in turn, for an application that reads `DATABASE_URL` when it is imported. */
export class GlobalDatabase {
  readonly db: TestDatabase
  readonly #supervisor: Supervisor
  /** Takes the name of the test that the database is kept for. */
  readonly #scope: { name?: string }
  #running = 0
  #culprit?: Attempt
  #kept = false

  private constructor(supervisor: Supervisor, db: TestDatabase, scope: { name?: string }) {
    this.#supervisor = supervisor
    this.db = db
    this.#scope = scope
  }

  /** Leases it, unless this Supervisor has already, and points the environment at it. */
  static async of(supervisor: Supervisor): Promise<GlobalDatabase> {
    const leasing = leased.get(supervisor) ?? GlobalDatabase.#lease(supervisor)
    leased.set(supervisor, leasing)
    const global = await leasing
    // Never put back: an application that connects late must not find the developer's own database.
    for (const name of REDIRECTING) delete process.env[name]
    Object.assign(process.env, global.db.env)
    return global
  }

  static async #lease(supervisor: Supervisor): Promise<GlobalDatabase> {
    const scope = { name: undefined, onEnd: (): void => {}, failed: () => false }
    return new GlobalDatabase(supervisor, await supervisor.acquire(scope), scope)
  }

  /**
   * The application has no other database than the one that was kept, so later tests are skipped. Not another
   * attempt at the culprit, though: that would turn its failure into a success.
   */
  skips(test: object): boolean {
    return this.#kept && test !== this.#culprit?.test
  }

  beforeTest(): void {
    this.#running++
    if (!this.#kept) return
    const message = `${this.db.name} was kept when this test failed. To run it again, turn keepFailed off.`
    throw new PgtestError('RELEASED', message)
  }

  /** Resets or keeps the database, once the last of any concurrent tests is over. */
  async afterTest(attempt: Attempt): Promise<void> {
    if (this.#kept) return
    if (attempt.failed && !attempt.retried && this.#supervisor.keepsFailed) this.#culprit ??= attempt
    if (--this.#running > 0) return
    if (!this.#culprit) return this.db.reset()
    this.#kept = true
    this.#scope.name = this.#culprit.name
    await this.db.release({ failed: true })
  }

  /**
   * Ends the lease, and with it the file. While the application is connected that waits, in the background:
   * a client whose connection is cut emits an error that few applications listen for.
   */
  async finish(patienceMs = GOODBYE_MS): Promise<void> {
    const deserted = async (): Promise<boolean> => !(await this.db.isVisited().catch(() => false))
    if (this.#kept || (await poll(patienceMs, deserted))) await this.#supervisor.finishFile()
    else later(RECHECK_MS, () => this.finish(0).catch(() => {}))
  }
}

/** Ends a test file, unless that is left to its global database. */
export async function finishFile(supervisor: Supervisor): Promise<void> {
  if (!leased.has(supervisor)) await supervisor.finishFile()
}
