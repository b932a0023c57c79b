import { later, machineNow } from '../support/time.js'

/** How a login is heard. A poller may connect anew each time. */
export const LOGIN = '(a login)'
/** A statement that came this often while a reset waited in vain for silence is a poller's. */
const TIMES_OF_A_POLLER = 3
const MOST_KINDS_COUNTED = 1000
const WROTE_ROWS = /^(?:INSERT \d+|UPDATE|DELETE|MERGE) [1-9]|^TRUNCATE/

/**
 * What the clients of one lease are sending, as far as a reset must wait for it. Everything is news, except the
 * statements of a poller that has already kept one reset waiting. Times are those of `machineNow`.
 */
export class Traffic {
  /** Grows with each piece of news. */
  news = 0
  /** When the last news came. */
  heardAt = 0
  /** When the server last finished with any. The client may follow that up. */
  answeredAt = 0
  /** The last news that wrote rows. */
  lastWrite?: { readonly text: string; readonly at: number }
  readonly #routine = new Set<string>()
  readonly #watchers = new Set<() => void>()
  #isPolling = false
  /** By kind, how often a statement has come, and when it last did. It is there only during a reset. */
  #counts?: Map<string, { readonly times: number; readonly at: number }>

  get hasPollers(): boolean {
    return this.#routine.size > 0
  }

  /** Returns whether it is news. */
  heard(text: string): boolean {
    if (this.#isRoutine(text)) return !(this.#isPolling = true)
    this.news++
    this.heardAt = machineNow()
    const counts = this.#counts
    if (counts && counts.size < MOST_KINDS_COUNTED) {
      const kind = kindOf(text)
      counts.set(kind, { times: (counts.get(kind)?.times ?? 0) + 1, at: this.heardAt })
    }
    return true
  }

  /** `tag` is the body of the statement's CommandComplete message, and `at` a time before the client could read it. */
  completed(text: string, tag: Buffer, at: number): void {
    if (WROTE_ROWS.test(tag.toString('latin1')) && !this.#isRoutine(text)) this.lastWrite = { text, at }
  }

  /** A session has been let in, has had an answer, or has ended. */
  changed(aboutNews: boolean): void {
    if (aboutNews) this.answeredAt = machineNow()
    for (const watch of this.#watchers) watch()
  }

  /** Counts statements while `work` runs. Pollers that have stopped since the last time are forgotten. */
  async whileCounting<T>(work: () => Promise<T>): Promise<T> {
    if (!this.#isPolling) this.#routine.clear()
    this.#isPolling = false
    this.#counts = new Map()
    return work().finally(() => (this.#counts = undefined))
  }

  /** Within `whileCounting`: whatever has kept coming is no longer news. A burst that was over by `since` has not. */
  ignorePollers(since: number): void {
    for (const [kind, { times, at }] of this.#counts ?? [])
      if (times >= TIMES_OF_A_POLLER && at >= since) this.#routine.add(kind)
    this.#isPolling = true
  }

  /** Resolves true as soon as the sessions meet the condition, or false when the time is up. */
  until(condition: () => boolean, ms?: number): Promise<boolean> {
    if (condition()) return Promise.resolve(true)
    return new Promise(resolve => {
      const settle = (met: boolean): void => {
        cancel?.()
        this.#watchers.delete(watch)
        resolve(met)
      }
      const watch = (): void => void (condition() && settle(true))
      const cancel = ms === undefined ? undefined : later(ms, () => settle(false))
      this.#watchers.add(watch)
    })
  }

  #isRoutine(text: string): boolean {
    return this.hasPollers && this.#routine.has(kindOf(text))
  }
}

/** Some libraries write a statement's values into its text. */
function kindOf(text: string): string {
  return text.replace(/'[^']*'|\d+/g, '?')
}
