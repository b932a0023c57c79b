import { randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import { messageOf } from '../errors.js'
import { flushCounters } from '../reset/detect/counters.js'
import { poll } from '../support/time.js'
import type { Backend, BackendListener } from './backend.js'
import type { Backends } from './backends.js'
import { ClientActivity, type Statement } from './client-activity.js'
import type { Startup } from './client-startup.js'
import { Framer } from './framer.js'
import { SQLSTATE, WireError } from './messages.js'
import { greeting } from './server-login.js'
import { readSessionState, type SessionState } from './session-state.js'

const TERMINATE_BYTES = 5
const READY_AFTER_ERROR_MS = 100

/** A login that the gateway has accepted. */
export interface Admission {
  /** With the password that the server knows. */
  readonly startup: Startup
  /** `pool` is a client of `db.pool`. `other` gave a password of its own, which the server must check. */
  readonly kind: 'lease' | 'pool' | 'other'
}

export interface SessionListener {
  /** The client has sent something. */
  used(): void
  statement(statement: Statement): void
  /** It has become idle, or has ended. */
  changed(): void
  /** Resolves when the client's process is ready to lose a connection. */
  beforeCut(): Promise<void>
}

/** One client's connection. It keeps one backend, so everything behaves as it does on a direct connection. */
export class Session {
  readonly admission: Admission
  /** The first backend's process id, and a secret of ours that stays valid when the backend changes. */
  readonly cancelKey: Buffer
  /** While it is `held`, what the client sends waits, and we may speak on its backend. */
  state: 'relaying' | 'held' | 'ended' = 'relaying'
  readonly #client: Socket
  readonly #backends: Backends
  readonly #listener: SessionListener
  readonly #activity: ClientActivity
  readonly #framer: Framer
  #backend: Backend
  #used = false
  /** Whether it had the statistics counters off at the last reset, which keeps a session's settings. */
  #uncounted = false
  #holdWhenIdle = false
  /** Set when we have ended it. */
  #cutOff = false
  #preparing = false
  #waiting: Buffer[] = []
  #carried?: SessionState
  /** Statements that could not be prepared on a new clone, because they name something that a test had made. */
  #unprepared = new Map<string, Buffer>()

  constructor(
    client: Socket,
    admission: Admission,
    backend: Backend,
    backends: Backends,
    listener: SessionListener,
  ) {
    this.#client = client
    this.admission = admission
    this.#backends = backends
    this.#listener = listener
    this.#activity = new ClientActivity({
      statement: listener.statement,
      lastingEffect: ({ uncounted, definesFunction }) => {
        this.#backend.reuseKey = undefined
        backends.uncounted ||= uncounted
        if (definesFunction) backends.keepsWarm = false
      },
    })
    this.#framer = new Framer(this.#activity)
    this.#backend = this.#attach(backend)
    const { cancelKey } = backend.login
    this.cancelKey = Buffer.concat([cancelKey.subarray(0, 4), randomBytes(cancelKey.length - 4)])
    client.write(greeting(backend.login, this.cancelKey))
    client.on('data', chunk => this.#fromClient(chunk)).on('drain', () => this.#backend.login.socket.resume())
    client.on('end', this.#clientLeft).on('close', this.#clientLeft).resume()
  }

  /** Whether the server owes the client nothing, and no transaction is open. */
  get idle(): boolean {
    return this.state !== 'relaying' || (this.#atRest && this.#backend.status === 'I')
  }

  /** What it is doing, in the words of `pg_stat_activity`. */
  describe(): { pid: number; state: string; query: string } {
    const state = this.idle ? 'idle' : this.#atRest ? 'idle in transaction' : 'active'
    return { pid: this.#backend.pid, state, query: this.#activity.lastStatement?.text ?? '' }
  }

  /** Holds it now if it is idle, or else as soon as it is. */
  hold(): void {
    this.#holdWhenIdle = true
    if (this.state === 'relaying' && this.idle) this.state = 'held'
  }

  resume(): void {
    this.#holdWhenIdle = false
    if (this.state !== 'held') return
    this.state = 'relaying'
    this.#client.resume()
    for (const chunk of this.#waiting.splice(0)) this.#fromClient(chunk)
    if (!this.#client.readable) this.#clientLeft()
  }

  /** While held: publishes its counters, and forgets plans and sequence values that the last test left cached. */
  async flush(): Promise<void> {
    if (!this.#used || this.state !== 'held') return
    this.#used = false
    const [row] = await this.#backend
      .interject(
        'DISCARD PLANS',
        'DISCARD SEQUENCES',
        `SELECT pg_catalog.current_setting('track_counts'), ${flushCounters(this.#backends.facts.version)}`,
      )
      .catch(() => [])
    this.#uncounted = row?.[0] !== 'on'
    this.#backends.uncounted ||= this.#uncounted
  }

  /** While held: notes its state and gives up its backend, so that the database can be copied or dropped. */
  async detach(): Promise<void> {
    if (this.state !== 'held') return
    const names = [...this.#activity.customSettings, ...this.#backends.facts.effects().settings]
    try {
      this.#carried = await readSessionState(this.#backend, new Set(names))
      this.#backend.reuseKey = undefined
      await this.#backends.giveBack(this.#backend)
    } catch (error) {
      await this.#cannotMove(error)
    }
  }

  /** After `detach`: takes a new backend, and gives it the state of the old. */
  async reattach(): Promise<void> {
    const carried = this.#carried
    this.#carried = undefined
    if (!carried || this.state !== 'held') return
    try {
      this.#backend = this.#attach(await this.#backends.take(this.admission.startup, { reusable: false }))
      await this.#backend.run(carried.script)
      this.#unprepared = new Map([...this.#unprepared, ...carried.statements])
      await this.#prepare([...this.#unprepared.keys()])
    } catch (error) {
      await this.#cannotMove(error)
    }
  }

  cancel(): Promise<void> {
    return this.state === 'relaying' ? this.#backend.cancel() : Promise.resolve()
  }

  /** Ends it from our side, telling the client why, and stops whatever it is running. */
  async end(reason: string): Promise<void> {
    if (this.state === 'ended') return
    this.#cutOff = true
    if (this.#backend.betweenMessages)
      this.#client.write(WireError.fatal(SQLSTATE.adminShutdown, reason).bytes)
    if (!this.#activity.answered) this.#backend.cancel()
    await this.#finish()
  }

  get #atRest(): boolean {
    const between = this.#framer.betweenMessages && this.#backend.betweenMessages
    return between && this.#activity.answered && !this.#preparing
  }

  #attach(backend: Backend): Backend {
    const listener: BackendListener = {
      data: bytes => {
        // A client that has stopped sending may still be reading.
        if (this.#cutOff || !this.#client.writable || this.#client.write(bytes)) return
        if (this.state === 'relaying' && !this.#preparing) backend.login.socket.pause()
      },
      ready: () => {
        this.#activity.serverReady()
        if (this.#holdWhenIdle) this.hold()
        this.#listener.changed()
      },
      error: ({ message }) => this.#activity.lastStatement && (this.#activity.lastStatement.error = message),
      closed: () => this.#finish(),
    }
    backend.listener = listener
    return backend
  }

  #fromClient(chunk: Buffer, mayPrepare = true): void {
    if (this.state === 'ended') return
    const needed = mayPrepare && this.state === 'relaying' ? this.#unpreparedIn(chunk) : []
    if (this.state === 'held' || this.#preparing) {
      this.#waiting.push(chunk)
      this.#client.pause()
    } else if (needed.length > 0) this.#prepareThenRelay(needed, chunk)
    else this.#relay(chunk)
  }

  #relay(chunk: Buffer): void {
    let end: number
    try {
      end = this.#framer.push(chunk)
    } catch (error) {
      this.end(messageOf(error))
      return
    }
    const { socket } = this.#backend.login
    const { terminated } = this.#activity
    // The Terminate message is not passed on, so that the backend can be reused. If it came in pieces, the server
    // has had its first bytes, and the backend must be closed.
    if (terminated) end -= TERMINATE_BYTES
    if (end < 0) this.#backend.reuseKey = undefined
    if (end > 0) {
      this.#used = true
      this.#backends.uncounted ||= this.#uncounted
      this.#listener.used()
      if (!socket.write(chunk.subarray(0, end)) && !this.#client.isPaused()) {
        this.#client.pause()
        socket.once('drain', () => this.#client.resume())
      }
    }
    if (terminated) this.#finish()
  }

  #unpreparedIn(chunk: Buffer): string[] {
    if (this.#unprepared.size === 0 || !this.#atRest || this.#backend.status === 'E') return []
    return [...this.#unprepared.keys()].filter(name => chunk.includes(`\0${name}\0`))
  }

  async #prepareThenRelay(names: readonly string[], chunk: Buffer): Promise<void> {
    this.#preparing = true
    await this.#prepare(names).catch(() => {})
    this.#preparing = false
    this.#client.resume()
    this.#fromClient(chunk, false)
    for (const next of this.#waiting.splice(0)) this.#fromClient(next)
  }

  async #prepare(names: readonly string[]): Promise<void> {
    const backend = this.#backend
    const inTransaction = backend.status === 'T'
    for (const name of names) {
      if (inTransaction) await backend.interject('SAVEPOINT pgtest_gateway')
      await backend.ask(this.#unprepared.get(name) as Buffer).then(
        () => this.#unprepared.delete(name),
        () => {},
      )
      if (inTransaction) await backend.run('ROLLBACK TO pgtest_gateway; RELEASE pgtest_gateway')
    }
  }

  async #cannotMove(error: unknown): Promise<void> {
    await this.#listener.beforeCut()
    await this.end(
      `The database was cloned again, and this connection could not follow: ${messageOf(error)}.`,
    )
  }

  /** A held session notices when it is resumed, since we may be speaking on its backend until then. */
  readonly #clientLeft = (): void => {
    if (this.state === 'relaying') this.#finish()
  }

  async #finish(): Promise<void> {
    if (this.state === 'ended') return
    this.state = 'ended'
    const returned = this.#backends.giveBack(this.#backend, this.#atRest || this.#comesToRest())
    this.#listener.changed()
    // As on a direct connection, the socket closes only when the session's locks have been let go.
    await returned
    this.#client.resume().destroySoon()
  }

  /** A client may leave as soon as it has seen an error, just before the server is ready again. */
  async #comesToRest(): Promise<boolean> {
    if (!this.#backend.reuseKey || !this.#activity.lastStatement?.error) return false
    this.#backend.login.socket.resume()
    return poll(READY_AFTER_ERROR_MS, () => this.#atRest)
  }
}
