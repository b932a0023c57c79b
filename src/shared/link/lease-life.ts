/**
 * The states of a lease, in the order that it goes through them. The test process and the keeper each have their own
 * side of a lease, and both use these.
 *
 * - `waiting`: a test has asked for a database, and has none yet. Only the test's side is ever in this state.
 * - `held`: the lease takes requests, such as resets and checkpoints.
 * - `draining`: it takes no more requests, but its clients may still finish and leave.
 * - `ending`: its database is being given back, dropped or kept. Why it ends has been decided, and cannot change.
 * - `ended`: nothing is left to do.
 */
export type LeaseState = 'waiting' | 'held' | 'draining' | 'ending' | 'ended'

const MOVES: Readonly<Record<LeaseState, readonly LeaseState[]>> = {
  waiting: ['held', 'ending'],
  held: ['draining', 'ending'],
  draining: ['ending'],
  ending: ['ended'],
  ended: [],
}

/** One side's state of one lease. `Result` is what its ending gives. */
export class LeaseLife<Result> {
  /** Resolves when the state is `ended`, even if the ending failed. */
  readonly ended: Promise<void>
  #state: LeaseState
  #ending?: Promise<Result>
  #onEnded!: () => void

  constructor(state: 'waiting' | 'held') {
    this.#state = state
    this.ended = new Promise(resolve => (this.#onEnded = resolve))
  }

  get state(): LeaseState {
    return this.#state
  }

  /** Whether the state is `ending` or `ended`. */
  get isOver(): boolean {
    return this.#state === 'ending' || this.#state === 'ended'
  }

  /** The only way to change the state. A move that is not allowed is a fault of ours, and throws. */
  moveTo(next: LeaseState): void {
    if (!MOVES[this.#state].includes(next))
      throw new Error(`A lease cannot go from ${this.#state} to ${next}.`)
    this.#state = next
    if (next === 'ended') this.#onEnded()
  }

  /**
   * Ends the lease by `work`. A test's end, a Supervisor's close and a process's exit can all ask for this at once,
   * so only the first call's work is done, and every call gets its result.
   */
  end(work: () => Promise<Result>): Promise<Result> {
    if (this.#ending) return this.#ending
    this.moveTo('ending')
    return (this.#ending = work().finally(() => this.moveTo('ended')))
  }
}
