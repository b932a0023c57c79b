// A new connection to PostgreSQL starts with empty caches, and filling them costs more than several tests do. So when a
// client leaves, its backend is cleared as by DISCARD ALL and kept "warm" for the next client, even of another lease.
//
// That client must not be able to tell. Some state cannot be cleared, such as a temporary schema or a custom setting. A
// backend that has any is "retired": it serves its present client to the end, and is then closed.
import type { Address } from '../../shared/config/address.js'
import { literal } from '../../shared/server/sql.js'
import { LEAVING_MS } from '../../shared/server/visitors.js'
import { Tasks } from '../../shared/support/tasks.js'
import { atMost } from '../../shared/support/time.js'
import { flushCounters } from '../reset/detect/counters.js'
import type { SessionEffects } from '../reset/session-effects.js'
import { Backend } from './backend.js'
import type { Startup } from './client-startup.js'
import { logIn } from './server-login.js'
import type { UsageLog } from './usage-log.js'

// This is DISCARD ALL, spelt out so that it can share a query. A backend that has used temporary tables is closed.
const DISCARD = `
  SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL;
  CLOSE ALL; DEALLOCATE ALL; UNLISTEN *; DISCARD PLANS; DISCARD SEQUENCES`

/** What the backends of a database need to know about it. */
export interface DatabaseFacts {
  readonly server: Address
  readonly version: number
  /** The most backends to keep while no client wants them. */
  readonly mostWarm: number
  /** Called when a client has left a backend that cannot serve another. */
  onRetired(reason: string): void
  /** What the schema's own functions can do to a session. */
  effects(): SessionEffects
  /** A value that changes with anything that decides how a new session starts. Null if a login runs user code. */
  loginState(user: string): Promise<string | null>
}

/** The gateway's connections to one database. */
export class Backends {
  readonly facts: DatabaseFacts
  readonly usage: UsageLog
  readonly #open = new Set<Backend>()
  readonly #returning = new Tasks()
  readonly #opening = new Tasks()
  #warm: Backend[] = []
  /** While this reason is set, every new backend is retired from the start. */
  #allRetired?: string

  constructor(facts: DatabaseFacts, usage: UsageLog) {
    this.facts = facts
    this.usage = usage
  }

  get pids(): number[] {
    return [...this.#open].map(({ pid }) => pid)
  }

  /** Whether no backend is being opened, cleared or closed. */
  get settled(): boolean {
    return this.#returning.size + this.#opening.size === 0
  }

  /**
   * A backend that looks just as a new connection would. A start-up parameter is the value that RESET returns to,
   * which SET cannot imitate, so a warm one must have been opened with the same parameters.
   */
  async take(startup: Startup): Promise<Backend> {
    const key = await this.#keyOf(startup)
    const find = (): number => this.#warm.findLastIndex(backend => backend.alive && backend.key === key)
    if (find() < 0) await this.#returning.allDone()
    const [warm] = find() < 0 ? [] : this.#warm.splice(find(), 1)
    return warm ?? this.#opening.add(this.#connect(startup, key))
  }

  open(startup: Startup): Promise<Backend> {
    return this.#opening.add(this.#keyOf(startup).then(key => this.#connect(startup, key)))
  }

  /** Opens a backend ahead of need, unless one is warm, or its login would run the user's code. */
  async warmUp(like: Startup): Promise<void> {
    if (this.#open.size > 0 || !this.settled) return
    const { database } = this.facts.server
    const parameters = like.parameters.map(text => (text === like.database ? database : text))
    const startup = { ...like, database, parameters }
    const open = async (): Promise<void> => {
      const key = await this.#keyOf(startup)
      if (key) await this.#takeBack(await this.#connect(startup, key), true)
    }
    await this.#returning.add(open())
  }

  /** Retires those that are open, and until `renew` those that are opened later. */
  retireAll(reason: string): void {
    this.#allRetired ??= reason
    for (const backend of this.#open) backend.retire(reason)
  }

  /** Call after a reset. If the schema had changed, no backend that knew it may serve another client. */
  async renew({ schemaChanged }: { schemaChanged: boolean }): Promise<void> {
    if (schemaChanged) this.retireAll('the schema changed')
    if (this.#allRetired) await this.closeWarm()
    this.#allRetired = undefined
  }

  /** Closes a backend that has no query running. */
  discard(backend: Backend): Promise<void> {
    backend.listener = undefined
    return this.#returning.add(this.#close(backend, backend.terminate()))
  }

  /** Takes a backend back from a client that has left. Resolves when that client's locks are released. Never rejects. */
  giveBack(backend: Backend, atRest: boolean | Promise<boolean> = true): Promise<void> {
    return this.#returning.add(this.#takeBack(backend, atRest))
  }

  async settle(): Promise<void> {
    while (!this.settled) await Promise.all([this.#returning.allDone(), this.#opening.allDone()])
  }

  async closeWarm(): Promise<void> {
    await this.settle()
    await Promise.all(this.#warm.splice(0).map(backend => this.discard(backend)))
  }

  async #takeBack(backend: Backend, atRest: boolean | Promise<boolean>): Promise<void> {
    if (!(await atRest)) return this.#close(backend, backend.close())
    backend.listener = undefined
    if (backend.retired) this.facts.onRetired(backend.retired)
    if (!(await this.#scrub(backend))) return this.#close(backend, backend.terminate())
    this.#warm.push(backend)
    const oldest = this.#warm.length > this.facts.mostWarm && this.#warm.shift()
    if (oldest) await this.#close(oldest, oldest.terminate())
  }

  async #keyOf({ version, user, password, parameters }: Startup): Promise<string | undefined> {
    // If the state cannot be read, the client gets a new backend that is never reused, which is always right.
    const state = await this.facts.loginState(user).catch(() => null)
    return state === null ? undefined : JSON.stringify([version, password, parameters, state])
  }

  async #connect(startup: Startup, key: string | undefined): Promise<Backend> {
    const backend = new Backend(this.facts.server, await logIn(this.facts.server, startup))
    this.usage.sessionOpened()
    if (key === undefined) this.usage.used()
    if (this.#allRetired) backend.retire(this.#allRetired)
    this.#open.add(backend)
    backend.closed.then(() => {
      this.#open.delete(backend)
      this.#warm = this.#warm.filter(other => other !== backend)
    })
    const [rows, keyAfterwards] = await Promise.all([
      backend.run(`SELECT pg_catalog.pg_backend_pid(), ${flushCounters(this.facts.version)}`),
      key && this.#keyOf(startup),
    ]).catch(error => backend.close().then(() => Promise.reject(error)))
    backend.pid = Number(rows[0]?.[0])
    backend.key = key
    if (key === undefined) backend.retire("its login ran the user's code")
    else if (key !== keyAfterwards) backend.retire('the defaults of its role changed while it logged in')
    return backend
  }

  /** Clears a backend's session state, and publishes its counters. Returns false if some state cannot be cleared. */
  async #scrub(backend: Backend): Promise<boolean> {
    const { settings, opaque } = this.facts.effects()
    if (backend.retired || opaque) return false
    const marks = [
      // After a temporary table, temp_buffers cannot be set. A custom setting reads '' for ever, in place of NULL.
      'pg_catalog.pg_my_temp_schema() <> 0',
      ...settings.map(name => `pg_catalog.current_setting(${literal(name)}, true) = ''`),
    ]
    const script = `${backend.status === 'I' ? '' : 'ROLLBACK;'} ${DISCARD};
      SELECT ${marks.join(' OR ')}, pg_catalog.pg_advisory_unlock_all(), ${flushCounters(this.facts.version)}`
    // A backend on which this fails is closed.
    const [row] = await backend.run(script).catch(() => [])
    return row !== undefined && row[0] !== 't'
  }

  /** Waits a moment for a backend to close. If it is still running then, a reset treats it as a direct client's. */
  async #close(backend: Backend, closing: Promise<void>): Promise<void> {
    this.#open.delete(backend)
    await atMost(LEAVING_MS, closing)
  }
}
