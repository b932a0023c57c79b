// How a reset gets along with an application that is still at work. It goes by what happens, and never by the text of
// a statement.
//
// The reset waits until the application is at rest (see rest.ts), holds its clients, and undoes what they wrote.
// Whatever they sent meanwhile is let through, and is undone in another round once they are at rest again.
//
// An application with a loop that never pauses does not come to rest. One reset waits for it in full. After that the
// watch for rest goes on in the background, and until it succeeds, resets wait only for a few statements in a row
// that write nothing. Such a reset cannot know that the test's work has ended, so it does not end as `clean`.

import type { Outcome } from '../../shared/link/lease-types.js'
import { machineNow, sleep, turn } from '../../shared/support/time.js'
import { type Request, RestWatch } from './rest.js'
import type { Route } from './route.js'
import { PATIENCE_MS } from './session.js'

/**
 * If the application never pauses, a reset waits for this many steps after the last write. In one step, the running
 * statements are answered and their clients can send the next ones (see `RestWatch.step`).
 */
const BRIEF_STEPS = 8
/** The longest that writes, or a busy machine, can draw such a wait out. */
const BRIEF_MS = 1000
/**
 * A step in which a statement is still running advances no chain, and so does not count. But if such steps outnumber
 * the others by this many, the loop's own statements are slow, and to wait for several of them would not be brief.
 */
const SLOW_STEPS = 50
/**
 * The limit on the rounds of one reset. It is needed because a timer, such as a heartbeat, can write in every round.
 */
const MOST_ROUNDS = 16
/** The limit on rounds if the application never comes to rest, or was still writing when the last reset ended. */
const FEW_ROUNDS = 3
/** The watch in the background takes its steps this far apart, since each may wake the test process. */
const WATCH_MS = 2

/** Decides how long one lease's resets and checkpoints wait for its application. */
export class Patience {
  readonly #route: Route
  /** Set when a wait for rest has used up its time, and cleared when the application next comes to rest. */
  #backgroundWatch?: RestWatch
  /** Whether the last reset ended with the application still writing. */
  #wasWriting = false
  /** By how many the recent steps in which a statement was still running outnumber the others. */
  #slowSteps = 0

  constructor(route: Route) {
    this.#route = route
  }

  /** Runs `work` once, with the clients held, when they have finished what they had begun. */
  async once<T>(request: Request, work: () => Promise<T>): Promise<T> {
    // Statements that the process sent before its request may still be unread, so let the event loop read them. A reset
    // would catch them in its next round, but `work` runs only once.
    await turn()
    await this.#waitForRest(new RestWatch(this.#route, request), PATIENCE_MS)
    return this.#route.whileHeld(request.askedAt, work)
  }

  /**
   * Runs `undo` in rounds, with the clients held, until nothing is left to undo or the application proves too busy.
   * `undo` must return whether it found any write. The outcome is `clean` or `busy`.
   */
  async untilUndone(request: Request, undo: () => Promise<boolean>): Promise<Outcome> {
    const outcome = await this.#rounds(request, undo)
    this.#wasWriting = outcome.kind === 'busy' && outcome.isWriting
    const { traffic } = this.#route
    traffic.hadUnlinkedWriter = [...traffic.clients].some(
      ({ process, wroteAt }) => !process && wroteAt > request.askedAt,
    )
    return outcome
  }

  async #rounds(request: Request, undo: () => Promise<boolean>): Promise<Outcome> {
    const route = this.#route
    const { traffic } = route
    const watch = new RestWatch(route, request)
    // The time that `undo` takes is not the application's, so only the waits use patience up.
    let leftMs = PATIENCE_MS
    const waitForRest = async (): Promise<boolean> => {
      const started = machineNow()
      return this.#waitForRest(watch, leftMs).finally(() => (leftMs -= machineNow() - started))
    }

    // A statement of the application's loop may still be unread. Read it first, or the loop would seem to have paused.
    if (this.#isRestless) await turn()
    let isAtRest = await waitForRest()
    let wroteMeanwhile = false
    for (let round = 1; ; round++) {
      const { received } = traffic
      let writesUndone = 0
      const foundWrites = await route.whileHeld(request.askedAt, () => {
        writesUndone = traffic.writes
        return undo()
      })
      // What a later round undoes began after the application was at rest, and so came from a timer. That timer's
      // next write may merely have missed this round.
      const hasWritingTimer = this.#wasWriting || (round > 1 && (foundWrites || wroteMeanwhile))
      if (isAtRest && hasWritingTimer) await watch.letTimersFire()
      await route.arrivals()
      if (isAtRest && traffic.received === received) return { kind: 'clean' }

      // A client sent something during this round, or the application was not at rest. Command tags show most writes,
      // but not those made inside a function. So only a later round that finds nothing to undo shows that what keeps
      // coming is a poller's reads.
      const isOnlyPolling = isAtRest && round > 1 && !foundWrites
      isAtRest = await waitForRest()
      wroteMeanwhile = traffic.writes !== writesUndone
      const statement = wroteMeanwhile ? traffic.lastWrite?.text : traffic.lastStatement
      if (!wroteMeanwhile && !isAtRest) return { kind: 'busy', isWriting: false, statement }
      if (!wroteMeanwhile && isOnlyPolling) return { kind: 'clean' }
      const mostRounds = this.#wasWriting || this.#isRestless ? FEW_ROUNDS : MOST_ROUNDS
      if (round >= mostRounds) return { kind: 'busy', isWriting: true, statement }
    }
  }

  /** Returns whether the application came to rest. */
  async #waitForRest(watch: RestWatch, ms: number): Promise<boolean> {
    const { traffic } = this.#route
    const started = machineNow()
    for (let briefSteps = 0; !(await watch.isAtRest()); ) {
      const waitedMs = machineNow() - started
      if (!this.#isRestless && waitedMs >= ms) this.#watchInBackground()
      if (this.#isRestless && (briefSteps >= BRIEF_STEPS || waitedMs >= BRIEF_MS)) return false
      const { writes } = traffic
      const answered = await watch.step()
      this.#slowSteps = Math.max(0, Math.min(2 * SLOW_STEPS, this.#slowSteps + (answered ? -1 : 1)))
      const isFinishing = traffic.writes !== writes && !this.#wasWriting
      if (isFinishing) briefSteps = 0
      else if (answered || this.#slowSteps >= SLOW_STEPS) briefSteps++
    }
    this.#backgroundWatch = undefined
    return true
  }

  get #isRestless(): boolean {
    return this.#backgroundWatch !== undefined
  }

  async #watchInBackground(): Promise<void> {
    const watch = (this.#backgroundWatch = new RestWatch(this.#route))
    while (this.#backgroundWatch === watch && this.#route.open) {
      await watch.step()
      if (await watch.isAtRest()) this.#backgroundWatch = undefined
      else await sleep(WATCH_MS)
    }
  }
}
