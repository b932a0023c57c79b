import { closeSync, openSync } from 'node:fs'
import type { Socket } from 'node:net'
import { devNull } from 'node:os'
import { codeOf, messageOf } from '../errors.js'
import { LEAVING_MS } from '../server/visitors.js'
import { machineNow, poll } from '../support/time.js'
import type { Backend } from './backend.js'
import type { Backends } from './backends.js'
import type { Startup } from './client-startup.js'
import { SQLSTATE, WireError } from './messages.js'
import { type Admission, Session } from './session.js'
import { LOGIN, Traffic } from './traffic.js'

const FULL_SERVER_MS = 30_000
/** How long a busy session is waited for, once the others are held. */
const STRAGGLER_MS = 100
/** The longest that a reset waits for clients which keep sending. */
const PATIENCE_MS = 1000
/** After this many resets in a row, during each of which something came, that is taken for a poller's. */
const MOST_ROUNDS = 8

/** The processes that hold a route's lease. */
export interface RouteOwner {
  /** Whether their clients may be given warm backends. */
  readonly warmBackends: boolean
  /** Resolves when they are ready for their connections to be ended. */
  beforeCut(): Promise<void>
  /** Resolves when they have had a turn of their event loops. */
  turn(): Promise<void>
  sayOnce(text: string): void
}

/** One lease's way through the gateway: the sessions of its clients, which end with it. */
export class Route {
  readonly database: string
  readonly backends: Backends
  readonly traffic = new Traffic()
  /** Whether it takes logins. */
  open = true
  /** The last login that could use a warm backend. */
  lastStartup?: Startup
  readonly owner: RouteOwner
  readonly #arrivals: () => Promise<void> | undefined
  readonly #sessions = new Set<Session>()
  #admitting = 0
  /** Set while logins must wait. */
  #held?: Promise<void>

  /** `arrivals` resolves when the clients that are connecting have said which database they want. */
  constructor(backends: Backends, owner: RouteOwner, arrivals: () => Promise<void> | undefined) {
    this.database = backends.facts.server.database
    this.backends = backends
    this.owner = owner
    this.#arrivals = arrivals
  }

  get sessions(): Session[] {
    for (const session of this.#sessions) if (session.ended) this.#sessions.delete(session)
    return [...this.#sessions]
  }

  /** Whether nobody is connected or logging in. */
  get empty(): boolean {
    return this.sessions.length + this.#admitting === 0
  }

  async admit(client: Socket, admission: Admission): Promise<void> {
    const isNews = this.traffic.heard(LOGIN)
    while (this.#held) await this.#held
    if (!this.open) throw leaseEnded(this.database)
    this.#admitting++
    try {
      const { backends, traffic } = this
      requireTwoSpareFiles()
      const backend = await this.#backendFor(admission)
      const refusal = !this.open ? leaseEnded(this.database) : refusalOf(admission, backend.login)
      if (refusal || !client.readable) {
        await backends.giveBack(backend)
        throw refusal ?? new Error('the client has left')
      }
      if (!backend.retired) this.lastStartup = admission.startup
      this.#sessions.add(
        new Session(client, admission, backend, { backends, traffic, beforeCut: this.owner.beforeCut }),
      )
    } catch (error) {
      // Other clients are then dropped before we can tell them anything.
      if (codeOf(error) === 'EMFILE')
        this.owner.sayOnce(`connections are failing, because ${messageOf(error).split(' (')[0]}.`)
      throw error
    } finally {
      this.#admitting--
      this.traffic.changed(isNews)
    }
  }

  /**
   * Runs `work` while the clients are held, once they have finished what they had begun. `turnedAt` is when the
   * caller's process last began a turn of its event loop.
   */
  whenStill<T>(turnedAt: number, work: () => Promise<T>): Promise<T> {
    return this.traffic.whileCounting(async () => {
      await this.#untilNewsShows(this.traffic.news)
      await this.#untilStill(turnedAt, machineNow() + PATIENCE_MS)
      return this.#whileHeld(work)
    })
  }

  /** As `whenStill`, but whatever the clients send meanwhile is let through, and `work` is run again after it. */
  untilNothingFollows(turnedAt: number, work: () => Promise<void>): Promise<void> {
    return this.traffic.whileCounting(async () => {
      // Once a poller has used up one round's patience, there must be enough left for a write that came meanwhile.
      let leftMs = 2 * PATIENCE_MS
      let halfway = 0
      for (let round = 1; round <= 2 * MOST_ROUNDS; round++) {
        const started = machineNow()
        if (round === MOST_ROUNDS / 2) halfway = started
        await this.#untilStill(turnedAt, started + Math.min(leftMs, PATIENCE_MS))
        leftMs = Math.max(STRAGGLER_MS, leftMs - (machineNow() - started))
        const { news } = this.traffic
        await this.#whileHeld(work)
        await this.#untilNewsShows(news)
        if (this.traffic.news === news) return
        if (round >= MOST_ROUNDS) this.traffic.ignorePollers(halfway)
      }
    })
  }

  /** While held: makes the counters show all that the sessions have done. */
  async flush(): Promise<void> {
    await Promise.all(this.sessions.map(session => session.flush()))
  }

  /** While held: runs `work` with no backend in the database. Clients do not notice. */
  async whileDetached<T>(work: () => Promise<T>): Promise<T> {
    const { sessions } = this
    const states = await Promise.all(sessions.map(session => session.detach()))
    try {
      return await work()
    } finally {
      await Promise.all(sessions.map((session, index) => session.reattach(states[index])))
    }
  }

  /** Refuses every later login. Sessions that are open go on. */
  close(): void {
    this.open = false
    this.traffic.changed(false)
  }

  async endSessions(): Promise<void> {
    if (this.sessions.length > 0) await this.owner.beforeCut()
    await Promise.all(this.sessions.map(session => session.end(leaseEnded(this.database).message)))
  }

  /** A chain of statements is over when its sessions are idle, and its process has had a turn since the last answer. */
  async #untilStill(since: number, deadline: number): Promise<void> {
    const { traffic } = this
    const isStill = (): boolean => this.#admitting === 0 && !this.sessions.some(({ engaged }) => engaged)
    const started = machineNow()
    for (let turnedAt = since; machineNow() < deadline; ) {
      await this.#arrivals()
      // One that stays silent in a transaction will not finish.
      const stuckAt = Math.max(started, traffic.heardAt) + LEAVING_MS
      if (machineNow() >= stuckAt) return
      if (!(await traffic.until(isStill, Math.min(stuckAt, deadline) - machineNow()))) continue
      if (traffic.answeredAt < turnedAt) return
      turnedAt = machineNow()
      await this.owner.turn()
    }
    traffic.ignorePollers((started + deadline) / 2)
  }

  /**
   * Waits for the clients that are connecting. A login or a BEGIN may look like a poller's, and yet lead to a write.
   * So where there are pollers, each session gets as far as its next pause, unless news comes first. One that was
   * logging in begins only after its process's turn.
   */
  async #untilNewsShows(news: number): Promise<void> {
    const { traffic } = this
    await this.#arrivals()
    if (!traffic.hasPollers) return
    const until = (condition: () => boolean): Promise<boolean> =>
      traffic.until(() => traffic.news !== news || condition(), LEAVING_MS)
    const untilEachPauses = (): Promise<unknown> =>
      Promise.all(this.sessions.map(one => until(() => one.idle)))
    await Promise.all([until(() => this.#admitting === 0), untilEachPauses()])
    await this.owner.turn()
    await untilEachPauses()
  }

  /** A session that stays in a transaction would undo a reset, and is ended. */
  async #whileHeld<T>(work: () => Promise<T>): Promise<T> {
    const busy = (): Session[] => this.sessions.filter(({ stopped }) => !stopped)
    // Whatever was engaged has been waited for already, and a poller has not.
    for (let tries = busy().some(({ engaged }) => engaged) ? 1 : 3; ; tries--) {
      let release!: () => void
      this.#held = new Promise(resolve => (release = resolve))
      try {
        await this.traffic.until(() => this.#admitting === 0)
        for (const session of this.sessions) session.hold()
        if (await this.traffic.until(() => busy().length === 0, STRAGGLER_MS)) return await work()
        if (tries === 1) {
          await this.owner.beforeCut()
          const reason = 'The database was reset while this connection was in a transaction.'
          await Promise.all(busy().map(session => session.end(reason)))
          return await work()
        }
      } finally {
        this.#held = undefined
        for (const session of this.sessions) session.resume()
        release()
      }
      // Its transaction may have been waiting for a session that we held.
      await this.traffic.until(() => this.sessions.every(({ idle }) => idle), STRAGGLER_MS)
    }
  }

  /** `db.pool` waits its turn on a full server. Other clients get the server's own answer. */
  async #backendFor({ startup, kind }: Admission): Promise<Backend> {
    const take = async (): Promise<Backend> => {
      if (kind !== 'other' && this.owner.warmBackends) return this.backends.take(startup)
      const backend = await this.backends.open(startup)
      backend.retire(kind === 'other' ? 'it has a password of its own' : 'warmBackends is off')
      return backend
    }
    const unlessFull = (error: unknown): undefined => {
      if (codeOf(error) !== SQLSTATE.tooManyConnections || !this.open) throw error
    }
    return (kind === 'pool' && (await poll(FULL_SERVER_MS, () => take().catch(unlessFull)))) || take()
  }
}

/** It has the SQLSTATE of a database that has been dropped, which to this client it has been. */
export function leaseEnded(database: string): WireError {
  const text = `The lease on ${database} has ended, and its URL with it. Close every client before its test ends.`
  return WireError.fatal(SQLSTATE.noSuchDatabase, text)
}

/** A server may trust the keeper's address, account or certificate. Any local user can reach us, so we may not. */
export function refusalOf(
  { kind, startup }: Admission,
  { passwordChecked }: { readonly passwordChecked: boolean },
): WireError | undefined {
  if (kind !== 'other' || passwordChecked) return undefined
  const text = `The password for "${startup.user}" is not a lease's, and the server does not check passwords. Connect by db.directUrl.`
  return WireError.fatal(SQLSTATE.invalidPassword, text)
}

/** One is for a backend, and one for the next client: when Node has none left, it drops a client without telling us. */
function requireTwoSpareFiles(): void {
  const first = openSync(devNull, 'r')
  try {
    closeSync(openSync(devNull, 'r'))
  } finally {
    closeSync(first)
  }
}
