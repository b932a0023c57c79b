import { PgtestError } from '../../../errors.js'
import { later, surelyLater } from '../../../shared/support/time.js'

/** A holder that is silent for this long, while others wait, is taken to be waiting for them. */
const STALL_MS = 3000

interface Job<Caller> {
  readonly caller: Caller
  run(): Promise<void>
  fail(error: unknown): void
}

/** Lets callers use one connection in turn. A caller can hold it across several turns, for a transaction. */
export class Turns<Caller> {
  holder?: Caller
  #queue: Job<Caller>[] = []
  #running = false
  #cancelStall?: () => void

  get busy(): boolean {
    return this.#running
  }

  take<T>(caller: Caller, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ caller, run: () => work().then(resolve, reject), fail: reject })
      this.#advance()
    })
  }

  /** Call while a turn lasts for as long as its caller pleases, as a cursor's does. */
  async unbounded(turn: Promise<void>): Promise<void> {
    let cancel: () => void
    const watch = (waiting: readonly Job<Caller>[]): void => {
      this.#fail(this.#queue.filter(job => waiting.includes(job)))
      const stillWaiting = [...this.#queue]
      cancel = later(STALL_MS, () => watch(stillWaiting))
    }
    watch([])
    await turn.finally(() => cancel())
  }

  failAll(error: unknown): void {
    this.#cancelStall?.()
    this.#cancelStall = undefined
    for (const job of this.#queue.splice(0)) job.fail(error)
  }

  #advance(): void {
    if (this.#running || this.#queue.length === 0) return
    const job = this.#queue.find(({ caller }) => (this.holder ?? caller) === caller)
    if (!job) {
      this.#cancelStall ??= surelyLater(STALL_MS, () => this.failAll(deadlock()))
      return
    }
    this.#cancelStall?.()
    this.#cancelStall = undefined
    this.#queue = this.#queue.filter(other => other !== job)
    this.#running = true
    job.run().then(() => {
      this.#running = false
      this.#advance()
    })
  }

  #fail(jobs: readonly Job<Caller>[]): void {
    this.#queue = this.#queue.filter(job => !jobs.includes(job))
    for (const job of jobs) job.fail(deadlock())
  }
}

function deadlock(): PgtestError {
  return new PgtestError(
    'TRANSACTION_DEADLOCK',
    `Waited ${STALL_MS / 1000} s behind another client's transaction or cursor, which may be waiting for this ` +
      'query. Under rollback() all clients share one connection. Run the query on that client, or use restore().',
  )
}
