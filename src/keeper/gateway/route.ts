// A route is one lease's part of the gateway. It gives each client that logs in a backend and a `Session`, and it can
// act on all those sessions at once.
//
// A reset needs that. `whileHeld` waits until every session is idle, and then queues whatever their clients send, so
// that nobody sees the database half reset. If the database must be copied or replaced, `whileDetached` also takes the
// sessions' backends away, and gives them new ones afterwards. To a client, either looks like a slow answer.
import { closeSync, openSync } from 'node:fs'
import type { Socket } from 'node:net'
import { devNull } from 'node:os'
import { codeOf, messageOf } from '../../errors.js'
import { machineNow, poll } from '../../shared/support/time.js'
import type { Backend } from './backend.js'
import type { Backends } from './backends.js'
import type { Startup } from './client-startup.js'
import { SQLSTATE, WireError } from './messages.js'
import { type Admission, PATIENCE_MS, Session } from './session.js'
import { type LinkedProcess, Traffic } from './traffic.js'

const FULL_SERVER_MS = 30_000
/** How long a hold first waits for the sessions that are in the middle of something. */
const STRAGGLER_MS = 100

/** The processes that hold a route's lease. */
export interface RouteOwner {
  /** Whether their clients may be given warm backends. */
  readonly warmBackends: boolean
  /** Resolves when they are ready for their connections to be ended. */
  beforeCut(): Promise<void>
  /** Which of them has the other end of this connection, if any has. */
  processOf(socket: Socket, kind: Admission['kind']): Promise<LinkedProcess | undefined>
  sayOnce(text: string): void
}

/** The sessions of one lease's clients. */
export class Route {
  readonly database: string
  readonly backends: Backends
  readonly traffic = new Traffic()
  /** Whether it takes logins. */
  open = true
  /** The last login that could use a warm backend. */
  lastStartup?: Startup
  readonly owner: RouteOwner
  /** Resolves when the clients that are connecting have said which database they want. */
  readonly arrivals: () => Promise<void> | undefined
  readonly #sessions = new Set<Session>()
  #admitting = 0
  /** Set while logins must wait. */
  #held?: Promise<void>

  constructor(backends: Backends, owner: RouteOwner, arrivals: () => Promise<void> | undefined) {
    this.database = backends.facts.server.database
    this.backends = backends
    this.owner = owner
    this.arrivals = arrivals
  }

  get sessions(): Session[] {
    for (const session of this.#sessions) if (session.ended) this.#sessions.delete(session)
    return [...this.#sessions]
  }

  get isHeld(): boolean {
    return this.#held !== undefined
  }

  /** Whether nobody is connected or logging in. */
  get empty(): boolean {
    return this.sessions.length + this.#admitting === 0
  }

  async admit(socket: Socket, admission: Admission): Promise<void> {
    const { backends, traffic, owner } = this
    const client = traffic.newClient()
    // The login does not wait for this, since a process that is blocked in `execSync` cannot answer.
    owner.processOf(socket, admission.kind).then(process => (client.process = process))
    traffic.inTransit.add(client)
    while (this.#held) await this.#held
    this.#admitting++
    try {
      if (!this.open) throw leaseEnded(this.database)
      requireTwoSpareFiles()
      const backend = await this.#backendFor(admission)
      const refusal = !this.open ? leaseEnded(this.database) : refusalOf(admission, backend.login)
      if (refusal || !socket.readable) {
        await backends.giveBack(backend)
        throw refusal ?? new Error('the client has left')
      }
      if (!backend.retired) this.lastStartup = admission.startup
      this.#sessions.add(
        new Session(socket, admission, backend, { backends, traffic, client, beforeCut: owner.beforeCut }),
      )
    } catch (error) {
      // With no file descriptor left, Node drops further clients before we can tell them anything.
      if (codeOf(error) === 'EMFILE')
        this.owner.sayOnce(`connections are failing, because ${messageOf(error).split(' (')[0]}.`)
      throw error
    } finally {
      this.#admitting--
      traffic.inTransit.delete(client)
      traffic.answered(client)
    }
  }

  /**
   * Runs `work` while every session is idle, and what its client sends waits, as new logins do. A session is held as
   * soon as it is idle. One that stays in a transaction, or in a statement, would undo a reset, so it is ended if it
   * has not finished in time. `askedAt` is when the wait for it began, by `machineNow`.
   */
  async whileHeld<T>(askedAt: number, work: () => Promise<T>): Promise<T> {
    const lastTryAt = machineNow() + PATIENCE_MS
    const allStopped = (): boolean => this.sessions.every(({ stopped }) => stopped)
    for (let waitMs = STRAGGLER_MS; ; waitMs *= 2) {
      let release!: () => void
      this.#held = new Promise(resolve => (release = resolve))
      try {
        await this.traffic.until(() => this.#admitting === 0)
        for (const session of this.sessions) session.hold()
        if (!allStopped()) await this.#endStragglers(askedAt, machineNow() >= lastTryAt)
        const leftMs = Math.max(0, lastTryAt - machineNow())
        if (await this.traffic.until(allStopped, Math.min(waitMs, leftMs))) return await work()
      } finally {
        this.#held = undefined
        for (const session of this.sessions) session.resume()
        release()
      }
      // A transaction may have been waiting for a session that we held, so all go on for a moment.
      await this.traffic.until(() => this.sessions.every(({ idle }) => idle), STRAGGLER_MS)
    }
  }

  /** While held: has each backend publish its statistics counters, from which the reset learns what was written. */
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
    this.traffic.changed()
  }

  async endSessions(): Promise<void> {
    if (this.sessions.length > 0) await this.owner.beforeCut()
    await Promise.all(this.sessions.map(session => session.end(leaseEnded(this.database).message)))
  }

  /** The stuck transactions go first, because a statement may only be waiting for their locks. */
  async #endStragglers(askedAt: number, isLastTry: boolean): Promise<void> {
    const working = this.sessions.filter(({ stopped }) => !stopped)
    const stuck = working.filter(session => session.isStuckSince(askedAt))
    const overdue = working.filter(session => isLastTry || session.isOverdueSince(askedAt))
    const [stragglers, what] =
      stuck.length > 0
        ? [stuck, 'was in a transaction']
        : [overdue, `was still busy after ${PATIENCE_MS / 1000} s`]
    if (stragglers.length === 0) return
    await this.owner.beforeCut()
    const reason = `The database was reset while this connection ${what}.`
    await Promise.all(stragglers.filter(({ stopped }) => !stopped).map(session => session.end(reason)))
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

/** The error has the SQLSTATE for a database that does not exist, since for this client it is gone for good. */
export function leaseEnded(database: string): WireError {
  const text = `The lease on ${database} has ended, and its URL with it. Close every client before its test ends.`
  return WireError.fatal(SQLSTATE.noSuchDatabase, text)
}

/**
 * A server may let the keeper in without a password, trusting its address, account or certificate. Any local user can
 * reach the gateway and would inherit that trust. So a login whose password nobody has checked is refused.
 */
export function refusalOf(
  { kind, startup }: Admission,
  { passwordChecked }: { readonly passwordChecked: boolean },
): WireError | undefined {
  if (kind !== 'other' || passwordChecked) return undefined
  const text = `The password for "${startup.user}" is not a lease's, and the server does not check passwords. Connect by db.directUrl.`
  return WireError.fatal(SQLSTATE.invalidPassword, text)
}

/**
 * Throws unless two file descriptors are free: one for this client's backend, and one for the next client. With none
 * left, Node would drop that client before we could tell it why.
 */
function requireTwoSpareFiles(): void {
  const first = openSync(devNull, 'r')
  try {
    closeSync(openSync(devNull, 'r'))
  } finally {
    closeSync(first)
  }
}
