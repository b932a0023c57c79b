// A session relays one client's connection to one backend, byte for byte, so that transactions, cursors, COPY and
// notifications all work as they do on a direct connection. `ClientActivity` reads the messages as they pass, and knows
// when the server owes the client nothing.
//
// Only at such a moment, and outside a transaction, can a session be held. What its client sends is then queued, and the
// keeper may run statements of its own on the backend, or move the session to another one.
import { randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import { finished } from 'node:stream/promises'
import { messageOf } from '../../errors.js'
import { atMost, machineNow, poll } from '../../shared/support/time.js'
import { flushCounters } from '../reset/detect/counters.js'
import type { Backend } from './backend.js'
import type { Backends } from './backends.js'
import { CarriedStatements } from './carried-statements.js'
import { ClientActivity } from './client-activity.js'
import type { Startup } from './client-startup.js'
import { Framer } from './framer.js'
import { FROM_SERVER, SQLSTATE, WireError } from './messages.js'
import { greeting } from './server-login.js'
import { readSessionState, type SessionState } from './session-state.js'
import type { Use } from './statement-uses.js'
import type { Client, Traffic } from './traffic.js'

/** How long a statement, a transaction or a chain of them is waited for. */
export const PATIENCE_MS = 5000
/** A client that is silent for this long in a transaction is taken to have abandoned it. */
const STUCK_MS = 500
/** A client that does not read can keep our side of its socket from closing. */
const CLOSING_MS = 500
const TERMINATE_BYTES = 5
/** How long a hold waits for a client to bind the unnamed statement that it has just prepared. */
const BIND_MS = 500
const READY_AFTER_ERROR_MS = 100

/** A login that the gateway has accepted. */
export interface Admission {
  /** With the password that the server knows. */
  readonly startup: Startup
  /** `pool` is a client of `db.pool`. `other` gave a password of its own, which the server must check. */
  readonly kind: 'lease' | 'pool' | 'other'
}

/** What a session needs of its route. */
export interface Surroundings {
  readonly backends: Backends
  readonly traffic: Traffic
  /** This session's entry in `traffic`. */
  readonly client: Client
  /** Resolves when the client's process is ready to lose a connection. */
  beforeCut(): Promise<void>
}

/**
 * - `relaying`: messages pass in both directions.
 * - `preparing`: what the client sends waits, while we prepare a statement that it is about to use.
 * - `held`: what the client sends waits, and we may run our own statements on its backend.
 * - `left`, `cut`: it has ended, from the client's or the server's side, or else from ours.
 */
type State = 'relaying' | 'preparing' | 'held' | 'left' | 'cut'

/** One client's connection. */
export class Session {
  readonly admission: Admission
  /** The first backend's process id, and a secret of ours that stays valid when the backend changes. */
  readonly cancelKey: Buffer
  readonly #client: Socket
  readonly #around: Surroundings
  readonly #activity: ClientActivity
  readonly #framer: Framer
  readonly #statements: CarriedStatements
  #state: State = 'relaying'
  #backend: Backend
  /** Whether the backend has statistics counters to publish. `off` is for good: a reset leaves a session's settings. */
  #counters: 'published' | 'pending' | 'off' = 'published'
  /** When the server's bytes were last passed on to the client. */
  #relayedAt = 0
  /** When the client last got the end of an answer. */
  #answeredAt = 0
  /** When it last stopped being idle. */
  #busySince = 0
  #holdWhenIdle = false
  #waiting: Buffer[] = []

  constructor(client: Socket, admission: Admission, backend: Backend, around: Surroundings) {
    const { backends, traffic } = around
    this.#client = client
    this.admission = admission
    this.#around = around
    this.#activity = new ClientActivity({
      statement: statement => {
        backends.usage.statement(statement)
        traffic.lastStatement = statement.text
      },
      retire: (reason, spreads) => (spreads ? backends.retireAll(reason) : this.#backend.retire(reason)),
      uncounted: () => backends.usage.uncounted('statement'),
      forget: name => this.#statements.forget(name),
    })
    this.#statements = new CarriedStatements(this.#activity)
    this.#framer = new Framer(this.#activity)
    this.#backend = this.#attach(backend)
    const { cancelKey } = backend.login
    this.cancelKey = Buffer.concat([cancelKey.subarray(0, 4), randomBytes(cancelKey.length - 4)])
    client.write(greeting(backend.login, this.cancelKey))
    client.on('data', chunk => this.#fromClient(chunk)).on('drain', () => this.#backend.login.socket.resume())
    client.on('end', this.#clientLeft).on('close', this.#clientLeft).resume()
  }

  get ended(): boolean {
    return this.#state === 'left' || this.#state === 'cut'
  }

  /** Whether it is held, or has ended. */
  get stopped(): boolean {
    return this.#state === 'held' || this.ended
  }

  /** Whether the server owes the client nothing, and no transaction is open. */
  get idle(): boolean {
    return this.stopped || (this.#atRest && this.#backend.status === 'I')
  }

  wasAnsweredSince(time: number): boolean {
    return this.idle || this.#answeredAt >= time
  }

  /** Whether it has been silent in a transaction for too long, counting from `time` at the earliest. */
  isStuckSince(time: number): boolean {
    return (
      !this.idle && this.#atRest && machineNow() >= Math.max(time, this.#around.client.activeAt) + STUCK_MS
    )
  }

  /** Whether its statement or transaction has taken too long, counting from `time` at the earliest. */
  isOverdueSince(time: number): boolean {
    return !this.idle && machineNow() >= Math.max(time, this.#busySince) + PATIENCE_MS
  }

  /** What it is doing, in the words of `pg_stat_activity`. */
  describe(): { pid: number; state: string; query: string } {
    const state = this.idle ? 'idle' : this.#atRest ? 'idle in transaction' : 'active'
    return { pid: this.#backend.pid, state, query: this.#activity.lastStatement?.text ?? '' }
  }

  /** Holds it now if it is idle, or else as soon as it is. */
  hold(): void {
    this.#holdWhenIdle = true
    // On a direct connection, the statement's locks keep its columns from changing between Parse and Bind.
    if (this.#activity.isAboutToBind && machineNow() < this.#answeredAt + BIND_MS) return
    if (this.#state === 'relaying' && this.idle) this.#state = 'held'
  }

  resume(): void {
    this.#holdWhenIdle = false
    if (this.#state === 'held') this.#goOn()
  }

  /** While held: publishes its counters, and forgets plans and sequence values that the last test left cached. */
  async flush(): Promise<void> {
    if (this.#counters === 'published' || this.#state !== 'held') return
    const { facts, usage } = this.#around.backends
    // If this fails, the counters count as off, and the reset scans every table.
    const [row] = await this.#backend
      .interject(
        'DISCARD PLANS',
        'DISCARD SEQUENCES',
        `SELECT pg_catalog.current_setting('track_counts'), ${flushCounters(facts.version)}`,
      )
      .catch(() => [])
    this.#counters = row?.[0] === 'on' ? 'published' : 'off'
    if (this.#counters === 'off') usage.uncounted('statement')
  }

  /** While held: gives up its backend, so that the database can be copied or dropped. Returns what `reattach` needs. */
  async detach(): Promise<SessionState | undefined> {
    if (this.#state !== 'held') return undefined
    const { backends } = this.#around
    const names = [...this.#activity.customSettings, ...backends.facts.effects().settings]
    try {
      const state = await readSessionState(this.#backend, new Set(names))
      await backends.discard(this.#backend)
      return state
    } catch (error) {
      return void (await this.#cannotMove(error))
    }
  }

  /** Takes a new backend, and gives it the state of the old. */
  async reattach(state: SessionState | undefined): Promise<void> {
    if (!state || this.#state !== 'held') return
    try {
      this.#backend = this.#attach(await this.#around.backends.open(this.admission.startup))
      this.#backend.retire('it held the settings of a client that had moved to a new clone')
      await this.#backend.ask(state.restoration)
      await this.#statements.carry(state.statements, this.#backend)
    } catch (error) {
      await this.#cannotMove(error)
    }
  }

  cancel(): Promise<void> {
    return this.#state === 'relaying' ? this.#backend.cancel() : Promise.resolve()
  }

  /** Ends it from our side, telling the client why, and stops whatever it is running. */
  async end(reason: string): Promise<void> {
    if (this.ended) return
    if (this.#backend.betweenMessages)
      this.#client.write(WireError.fatal(SQLSTATE.adminShutdown, reason).bytes)
    if (!this.#activity.answered) this.#backend.cancel()
    await this.#finish('cut')
  }

  /** Whether no message is on its way or unanswered. Unlike `idle`, this can be true inside a transaction. */
  get #atRest(): boolean {
    const between = this.#framer.betweenMessages && this.#backend.betweenMessages
    return between && this.#activity.answered && this.#state !== 'preparing'
  }

  #attach(backend: Backend): Backend {
    backend.listener = {
      data: bytes => {
        this.#relayedAt = machineNow()
        // A client that has stopped sending may still be reading.
        if (this.#state === 'cut' || !this.#client.writable || this.#client.write(bytes)) return
        if (this.#state === 'relaying') backend.login.socket.pause()
      },
      wants: type => this.#activity.wantsFromServer(type),
      message: (type, body) => this.#fromServer(type, body),
      closed: () => this.#finish('left'),
    }
    return backend
  }

  #fromServer(type: number, body: Buffer | undefined): void {
    const { traffic, client } = this.#around
    const statement = this.#activity.lastStatement
    if (statement && body && type === FROM_SERVER.commandComplete)
      traffic.completed(client, statement.text, body, this.#relayedAt)
    if (statement && body && type === FROM_SERVER.error) {
      const { message, code } = WireError.fromBody(body)
      this.#around.backends.usage.failed(Object.assign(statement, { error: message, code }))
    }
    if (type === FROM_SERVER.notification) traffic.answered(client)
    if (!this.#activity.fromServer(type, body)) return
    this.#answeredAt = machineNow()
    if (this.#holdWhenIdle) this.hold()
    traffic.answered(client)
  }

  #fromClient(chunk: Buffer): void {
    if (this.ended) return
    this.#around.traffic.heardFrom(this.#around.client)
    if (this.#state !== 'relaying') {
      this.#waiting.push(chunk)
      return void this.#client.pause()
    }
    if (this.idle) this.#busySince = machineNow()
    const needed = this.#statements.neededBy(chunk)
    if (needed.length > 0 && this.#atRest && this.#backend.status !== 'E')
      this.#prepareThenRelay(needed, chunk)
    else this.#relay(chunk)
  }

  #relay(chunk: Buffer): void {
    let end: number
    try {
      end = this.#framer.push(chunk)
    } catch (error) {
      return void this.end(messageOf(error))
    }
    const { socket } = this.#backend.login
    const { terminated } = this.#activity
    // The Terminate message is not passed on, so that the backend can be reused.
    if (terminated) end -= TERMINATE_BYTES
    if (end < 0) this.#backend.retire('the server got a part of its Terminate message')
    if (end > 0) {
      const { usage } = this.#around.backends
      usage.used()
      if (this.#counters === 'off') usage.uncounted('statement')
      else this.#counters = 'pending'
      if (!socket.write(chunk.subarray(0, end)) && !this.#client.isPaused()) {
        this.#client.pause()
        socket.once('drain', () => this.#client.resume())
      }
    }
    if (terminated) this.#finish('left')
  }

  async #prepareThenRelay(uses: readonly [string, Use][], chunk: Buffer): Promise<void> {
    this.#state = 'preparing'
    // The client's own messages go next, and the server answers them with the error that matters.
    await this.#statements.prepareForUse(uses, this.#backend).catch(() => {})
    if (!this.ended) this.#goOn(chunk)
  }

  /** Relays again, beginning with what the client sent meanwhile. */
  #goOn(first?: Buffer): void {
    this.#state = 'relaying'
    this.#client.resume()
    if (first) this.#relay(first)
    for (const chunk of this.#waiting.splice(0)) this.#fromClient(chunk)
    if (!this.#client.readable) this.#clientLeft()
  }

  async #cannotMove(error: unknown): Promise<void> {
    await this.#around.beforeCut()
    await this.end(
      `The database was cloned again, and this connection could not follow: ${messageOf(error)}.`,
    )
  }

  /** While the session is held, our own query may be using its backend. `#goOn` handles the disconnect afterwards. */
  readonly #clientLeft = (): void => {
    if (this.#state === 'relaying') this.#finish('left')
  }

  async #finish(how: 'left' | 'cut'): Promise<void> {
    if (this.ended) return
    const atRest = this.#atRest
    this.#state = how
    const returned = this.#around.backends.giveBack(this.#backend, atRest || this.#comesToRest())
    const { traffic, client } = this.#around
    traffic.inTransit.add(client)
    traffic.changed()
    // As on a direct connection, the socket closes only when the session's locks have been let go.
    await returned
    this.#client.resume().destroySoon()
    // The close is sent a moment later. Only from then on can a turn of the client's process show what follows it.
    atMost(CLOSING_MS, finished(this.#client, { readable: false })).then(() => {
      traffic.inTransit.delete(client)
      traffic.answered(client)
    })
  }

  /** A client may leave as soon as it sees an error, just before ReadyForQuery. A short wait saves its backend. */
  async #comesToRest(): Promise<boolean> {
    if (this.#backend.retired || !this.#activity.lastStatement?.error) return false
    this.#backend.login.socket.resume()
    return poll(READY_AFTER_ERROR_MS, () => this.#atRest)
  }
}
