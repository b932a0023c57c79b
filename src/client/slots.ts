import { PgtestError } from '../errors.js'
import { surelyLater } from '../support/time.js'

const EXPLAIN_AFTER_MS = 2000
/** A wait is counted in steps of at most this, so that time spent stopped in a debugger does not count. */
const STEP_MS = 50

/** A test that has a database, or wants one. */
export interface SlotUser {
  /** Set once it has its database. */
  readonly database: string | undefined
  /** The test's name, or else the place of its `acquire` call. */
  describe(): string
  log(text: string): void
}

interface Waiter {
  readonly user: SlotUser
  admit(): void
  reject(error: Error): void
}

/** Lets one Supervisor's tests hold no more than `max` databases at once. The others wait their turn. */
export class Slots {
  readonly #timeoutMs: number
  readonly #holders = new Set<SlotUser>()
  readonly #waiters = new Set<Waiter>()
  #explained = false

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs
  }

  take(user: SlotUser, max: number): Promise<void> {
    if (this.#holders.size < max) return Promise.resolve(void this.#holders.add(user))
    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        cancelStep()
        this.#waiters.delete(waiter)
      }
      const waiter: Waiter = {
        user,
        admit: () => resolve(stopWaiting()),
        reject: error => {
          stopWaiting()
          reject(error)
        },
      }
      const stepMs = Math.min(STEP_MS, this.#timeoutMs)
      let waitedMs = 0
      const step = (): void => {
        cancelStep = surelyLater(stepMs, step)
        // Time runs out only while tests hold every database: cloning and resetting have limits of their own.
        if ([...this.#holders].every(({ database }) => database)) waitedMs += stepMs
        if (waitedMs >= this.#timeoutMs) waiter.reject(this.#timedOut(max))
        else if (waitedMs >= EXPLAIN_AFTER_MS && !this.#explained) this.#explain(user, max)
      }
      let cancelStep = surelyLater(stepMs, step)
      this.#waiters.add(waiter)
    })
  }

  free(user: SlotUser): void {
    if (!this.#holders.delete(user)) return
    const [next] = this.#waiters
    if (!next) return void (this.#explained = false)
    this.#holders.add(next.user)
    next.admit()
  }

  rejectWaiters(error: Error): void {
    for (const waiter of this.#waiters) waiter.reject(error)
  }

  /** It is said once for each queue that forms, however many tests are in it. */
  #explain(user: SlotUser, max: number): void {
    this.#explained = true
    user.log(
      `${user.describe()} has waited ${EXPLAIN_AFTER_MS / 1000} s for a database. All ${max} (the max option) are held by:${this.#listHolders()}`,
    )
  }

  #timedOut(max: number): PgtestError {
    const message = `No database came free in ${this.#timeoutMs} ms. Release one, or raise max (now ${max}) or acquireTimeoutMs. They are held by:${this.#listHolders()}`
    return new PgtestError('ACQUIRE_TIMEOUT', message)
  }

  #listHolders(): string {
    return [...this.#holders].map(holder => `\n  ${holder.database}: ${holder.describe()}`).join('')
  }
}
