// When is an application at rest? When its sessions are idle, and its process has had a turn of the event loop since
// the last answer without sending anything more. A poller with a timer gets there between two polls. A chain of
// statements does not until it has ended, because each answer sets off the next statement within that turn.
//
// Only a process that is linked to the keeper can be asked for a turn. For any other, such as a server under
// `pgtest exec`, a short silence stands in for the turn.
import { atMost, machineNow, sleep } from '../../shared/support/time.js'
import type { Route } from './route.js'
import type { Session } from './session.js'
import type { Client, LinkedProcess } from './traffic.js'

/** The longest that one step waits for the statements that are running. */
const STEP_MS = 12
/**
 * The longest wait for a login, a disconnect, or a turn of the event loop in a process that did not make the request.
 * Such a process may be blocked, as in `execSync`, until this very reset ends.
 */
const TURN_MS = 1000
/** The silence that stands in for a turn. */
const SILENCE_MS = 20
/** The longer silence, once such a client is known to write after a test has ended: from this reset, or the last. */
const SILENCE_AFTER_WRITE_MS = 100
/** A client that had been quiet for this long when the request came needs neither a turn nor a silence. */
const LATELY_MS = 500
/** Silence is counted in ticks, so that a stall of the whole machine is not taken for it. */
const TICK_MS = 5

/** The request that rest is awaited for. Times are those of `machineNow`. */
export interface Request {
  readonly from: LinkedProcess
  readonly askedAt: number
  /** Whether that process had a turn of its event loop between `askedAt` and sending the request. */
  readonly hasTurned: boolean
}

/** Finds out, one step at a time, whether a route's application is at rest. */
export class RestWatch {
  readonly #route: Route
  /** Absent for a watch in the background. */
  readonly #asker?: LinkedProcess
  readonly #since: number
  /** When each process began its last turn. */
  readonly #turnedAt = new Map<LinkedProcess, number>()
  /** For each client that cannot be asked for a turn, how much silence has been counted since it was active `at`. */
  readonly #silences = new WeakMap<Client, { readonly at: number; readonly ms: number }>()

  constructor(route: Route, request?: Request) {
    this.#route = route
    this.#asker = request?.from
    this.#since = request?.askedAt ?? machineNow()
    if (request?.hasTurned) this.#turnedAt.set(request.from, request.askedAt)
  }

  /** For a quiet application this is true at once, with no message to its process. */
  async isAtRest(): Promise<boolean> {
    const route = this.#route
    await route.arrivals()
    // Clients that are held are silent only because they are waiting for us.
    if (this.#working().length > 0 || route.isHeld || route.traffic.inTransit.size > 0) return false
    return this.#owingTurn().size + this.#owingSilence().length === 0
  }

  /**
   * Lets each chain of statements advance by one: the running statements are answered, and the answers followed up.
   * Returns false if one of the statements is still running.
   */
  async step(): Promise<boolean> {
    const { traffic } = this.#route
    const started = machineNow()
    // First wait for the clients that are logging in or disconnecting. A login can take far longer than a statement,
    // and until it ends we cannot tell whether the client is going to write.
    const inTransit = [...traffic.inTransit]
    await traffic.until(() => !inTransit.some(client => traffic.inTransit.has(client)), TURN_MS)
    const working = this.#working()
    const answered = await traffic.until(
      () => working.every(session => session.wasAnsweredSince(started)),
      STEP_MS,
    )
    await Promise.all([...[...this.#owingTurn()].map(process => this.#turn(process)), this.#countSilence()])
    return answered
  }

  /** Gives the application's short timers the time to fire, or returns early if a statement writes. */
  async letTimersFire(): Promise<void> {
    const { traffic } = this.#route
    const { writes } = traffic
    for (let ms = 0; ms < SILENCE_MS; ms += TICK_MS)
      if (await traffic.until(() => traffic.writes !== writes, TICK_MS)) return
    // On a loaded machine a process may not have run at all in that time.
    const processes = new Set([...traffic.clients].flatMap(({ process }) => process ?? []))
    await Promise.all([...processes].map(process => this.#turn(process)))
  }

  /** The sessions that are in a statement, or in a transaction that they have not abandoned. */
  #working(): Session[] {
    return this.#route.sessions.filter(session => !session.idle && !session.isStuckSince(this.#since))
  }

  #owingTurn(): Set<LinkedProcess> {
    const processes = new Set<LinkedProcess>()
    // A client with no process may be the asker's, which has not yet said so. Its turn comes after that answer.
    for (const { process = this.#asker, activeAt } of this.#route.traffic.clients)
      if (process && activeAt >= (this.#turnedAt.get(process) ?? this.#since - LATELY_MS))
        processes.add(process)
    return processes
  }

  #owingSilence(): Client[] {
    return [...this.#route.traffic.clients].filter(client => {
      if (client.process || client.activeAt < this.#since - LATELY_MS) return false
      const isWriter = client.wroteAt > this.#since || this.#route.traffic.hadUnlinkedWriter
      return this.#silenceOf(client) < (isWriter ? SILENCE_AFTER_WRITE_MS : SILENCE_MS)
    })
  }

  /**
   * Waits for a turn of the event loop in `process`. The process that made the request gets no time limit, because it
   * could not read our reply while blocked. A watch in the background sets no limit either, since no reset waits for
   * it.
   */
  async #turn(process: LinkedProcess): Promise<void> {
    this.#turnedAt.set(process, machineNow())
    await (this.#asker && this.#asker !== process ? atMost(TURN_MS, process.turn()) : process.turn())
  }

  async #countSilence(): Promise<void> {
    const counts = this.#owingSilence().map(
      client => [client, { at: client.activeAt, ms: this.#silenceOf(client) + TICK_MS }] as const,
    )
    if (counts.length === 0) return
    await sleep(TICK_MS)
    // The busier the machine, the longer the silent process may wait for a core. A turn of the asker takes as long.
    if (this.#asker) await this.#turn(this.#asker)
    for (const [client, count] of counts) this.#silences.set(client, count)
  }

  #silenceOf(client: Client): number {
    const silence = this.#silences.get(client)
    return silence?.at === client.activeAt ? silence.ms : 0
  }
}
