import type { Socket } from 'node:net'
import { codeOf } from '../errors.js'
import { LEAVING_MS } from '../server/visitors.js'
import { later, poll } from '../support/time.js'
import type { Backend } from './backend.js'
import type { Backends } from './backends.js'
import type { Statement } from './client-activity.js'
import { SQLSTATE, WireError } from './messages.js'
import { type Admission, Session, type SessionListener } from './session.js'

const STATEMENTS_REMEMBERED = 5
const FULL_SERVER_MS = 30_000
/** How long a reset waits for a busy session, once the others are held. */
const STRAGGLER_MS = 100

/** One lease's way through the gateway: the sessions of its clients, which end with it. */
export class Route {
  readonly database: string
  /** Whether any client has sent anything since `beginTest`. */
  used = false
  /** The last few statements since `beginTest`. */
  statements: Statement[] = []
  /** The last login that could use a warm backend. */
  lastAdmission?: Admission
  readonly #backends: Backends
  readonly #beforeCut: () => Promise<void>
  readonly #sessions = new Set<Session>()
  readonly #watchers = new Set<() => void>()
  #admitting = 0
  /** Set while logins must wait. */
  #held?: Promise<void>
  #detached = false
  #open = true

  constructor(database: string, backends: Backends, beforeCut: () => Promise<void>) {
    this.database = database
    this.#backends = backends
    this.#beforeCut = beforeCut
  }

  get sessions(): Session[] {
    return [...this.#sessions]
  }

  beginTest(): void {
    this.used = false
    this.statements = []
  }

  async admit(client: Socket, admission: Admission): Promise<void> {
    while (this.#held) await this.#held
    if (!this.#open) throw leaseEnded(this.database)
    this.#admitting++
    try {
      const backend = await this.#backendFor(admission)
      const refusal = !this.#open ? leaseEnded(this.database) : refusalOf(admission, backend.login)
      if (refusal || !client.readable) {
        await this.#backends.giveBack(backend)
        throw refusal ?? new Error('the client has left')
      }
      if (admission.kind !== 'other') this.lastAdmission = admission
      // A login can run the user's code, in an event trigger.
      this.used ||= !backend.reuseKey
      this.#sessions.add(new Session(client, admission, backend, this.#backends, this.#listener))
    } finally {
      this.#admitting--
      this.#listener.changed()
    }
  }

  /**
   * Runs `work` while every client is idle and waits. A session that stays in a transaction would undo a reset,
   * and is ended.
   */
  async whileHeld<T>(work: () => Promise<T>): Promise<T> {
    // Holding one session early could stall a transaction on another, so all get a chance to finish first.
    await this.until(() => this.sessions.every(session => session.idle), LEAVING_MS)
    let release!: () => void
    this.#held = new Promise(resolve => (release = resolve))
    try {
      await this.until(() => this.#admitting === 0)
      for (const session of this.#sessions) session.hold()
      const busy = (): Session[] => this.sessions.filter(session => session.state === 'relaying')
      if (!(await this.until(() => busy().length === 0, STRAGGLER_MS))) {
        await this.#beforeCut()
        const reason = 'The database was reset while this connection was in a transaction.'
        await Promise.all(busy().map(session => session.end(reason)))
      }
      return await work()
    } finally {
      this.#held = undefined
      for (const session of this.sessions) session.resume()
      release()
    }
  }

  /** Within `whileHeld`: makes the counters show all that the sessions have done. */
  async flush(): Promise<void> {
    await Promise.all(this.sessions.map(session => session.flush()))
  }

  /** Within `whileHeld`: runs `work` with no backend in the database. Clients do not notice. */
  async whileDetached<T>(work: () => Promise<T>): Promise<T> {
    if (this.#detached) return work()
    this.#detached = true
    try {
      await Promise.all(this.sessions.map(session => session.detach()))
      return await work()
    } finally {
      this.#detached = false
      await Promise.all(this.sessions.map(session => session.reattach()))
    }
  }

  /** Refuses every later login. Sessions that are open go on. */
  close(): void {
    this.#open = false
  }

  async endSessions(): Promise<void> {
    if (this.#sessions.size > 0) await this.#beforeCut()
    await Promise.all(this.sessions.map(session => session.end(leaseEnded(this.database).message)))
  }

  /** Whether nobody is connected or logging in. */
  get empty(): boolean {
    return this.#sessions.size + this.#admitting === 0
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

  /** `db.pool` waits its turn on a full server. Other clients get the server's own answer. */
  async #backendFor({ startup, kind }: Admission): Promise<Backend> {
    const take = (): Promise<Backend> => this.#backends.take(startup, { reusable: kind !== 'other' })
    const unlessFull = (error: unknown): undefined => {
      if (codeOf(error) !== SQLSTATE.tooManyConnections || !this.#open) throw error
    }
    return (kind === 'pool' && (await poll(FULL_SERVER_MS, () => take().catch(unlessFull)))) || take()
  }

  readonly #listener: SessionListener = {
    used: () => (this.used = true),
    statement: statement =>
      this.statements.push(statement) > STATEMENTS_REMEMBERED && this.statements.shift(),
    changed: () => {
      for (const session of this.#sessions) if (session.state === 'ended') this.#sessions.delete(session)
      for (const watch of this.#watchers) watch()
    },
    beforeCut: () => this.#beforeCut(),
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
