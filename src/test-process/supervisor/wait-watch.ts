// The keeper makes a test wait while its Supervisor's other tests hold all `max` databases. Only the test process
// knows those tests by name, and can tell a wait from a stop in a debugger. So the wait is watched from here: it is
// explained after a while, and withdrawn when its time is up.
import { PgtestError } from '../../errors.js'
import { surelyLater } from '../../shared/support/time.js'
import type { ClientLease } from './client-lease.js'

const EXPLAIN_AFTER_MS = 2000
/** A wait is counted in steps of at most this, so that time spent stopped in a debugger does not count. */
const STEP_MS = 50

/** Watches the waits of one Supervisor's tests. */
export class WaitWatch {
  readonly #leases: ReadonlySet<ClientLease>
  readonly #timeoutMs: number
  readonly #waits = new Set<AbortController>()
  /** One explanation serves a whole queue, however many tests are in it. */
  #isExplained = false

  /** `leases` is the Supervisor's own set of the leases that are held or awaited. */
  constructor(leases: ReadonlySet<ClientLease>, timeoutMs: number) {
    this.#leases = leases
    this.#timeoutMs = timeoutMs
  }

  /** Runs `acquire`. If there are too many leases for it to be served at once, it gets a signal that withdraws it. */
  async watch<T>(lease: ClientLease, max: number, acquire: (signal?: AbortSignal) => Promise<T>): Promise<T> {
    if (this.#leases.size <= max) return acquire()
    const wait = new AbortController()
    const stepMs = Math.min(STEP_MS, this.#timeoutMs)
    let waitedMs = 0
    const step = (): void => {
      // Time runs out only while tests hold every database: cloning and resetting have limits of their own.
      if (this.#held.length >= max) waitedMs += stepMs
      if (waitedMs >= this.#timeoutMs) return void wait.abort(this.#timedOut(max))
      if (waitedMs >= EXPLAIN_AFTER_MS && !this.#isExplained) this.#explain(lease, max)
      cancelStep = surelyLater(stepMs, step)
    }
    let cancelStep = surelyLater(stepMs, step)
    this.#waits.add(wait)
    try {
      return await acquire(wait.signal)
    } finally {
      cancelStep()
      this.#waits.delete(wait)
      if (this.#waits.size === 0) this.#isExplained = false
    }
  }

  withdrawAll(reason: Error): void {
    for (const wait of this.#waits) wait.abort(reason)
  }

  get #held(): ClientLease[] {
    return [...this.#leases].filter(({ database }) => database)
  }

  #explain(lease: ClientLease, max: number): void {
    this.#isExplained = true
    lease.log(
      `${lease.describe()} has waited ${EXPLAIN_AFTER_MS / 1000} s for a database. All ${max} (the max option) are held by:${this.#listHolders()}`,
    )
  }

  #timedOut(max: number): PgtestError {
    const message = `No database came free in ${this.#timeoutMs} ms. Release one, or raise max (now ${max}) or acquireTimeoutMs. They are held by:${this.#listHolders()}`
    return new PgtestError('ACQUIRE_TIMEOUT', message)
  }

  #listHolders(): string {
    return this.#held.map(lease => `\n  ${lease.database}: ${lease.describe()}`).join('')
  }
}
