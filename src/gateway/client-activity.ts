import { effectsOf } from '../reset/session-effects.js'
import type { FrameReader } from './framer.js'
import { FROM_CLIENT, FROM_SERVER, shapeOf, stringsIn } from './messages.js'
import type { ClientStatement } from './witness.js'

/** A longer statement is passed on unread, and taken to have done anything. */
const LONGEST_READ_BYTES = 1024 * 1024
const LONGEST_REMEMBERED_TEXT = 10_000
const MOST_SETTINGS = 200
const SETTING_NAME = /[a-z_][\w$]*(?:\.[a-z_][\w$]*)+/gi
/** A backend's first DDL fills caches, and notices other sessions' DDL as it does. A warm one would not. */
const DDL = /(?:^|;|\*\/|\n)\s*(?:create|alter|drop|do)\b/i
const HEADER_BYTES = 5
const READY = Symbol('ReadyForQuery')

export interface ActivityListener {
  statement(statement: ClientStatement): void
  /** Its backend can no longer pass for a new one. If it `spreads`, nor can any that calls what it has defined. */
  retire(reason: string, spreads?: boolean): void
  uncounted(): void
  /** It has closed the prepared statement of this name, or prepared another. */
  forget(name: string): void
}

interface Prepared extends Pick<ClientStatement, 'text' | 'maintains'> {
  /** Whether it calls `set_config` with a name that may be among its parameters. */
  readonly setsByParameter: boolean
  /** Its result's columns, if the client has asked for them. Such a client may never ask again. */
  shape?: string
}

const UNKNOWN: Prepared = { text: '(a prepared statement)', setsByParameter: false }

/** Follows what one client sends, in order to know when the server owes it nothing, and what it may have changed. */
export class ClientActivity implements FrameReader {
  /** The custom settings that it may have set. PostgreSQL does not list these. */
  readonly customSettings = new Set<string>()
  lastStatement?: ClientStatement
  /** Whether it has said goodbye. */
  terminated = false
  readonly #listener: ActivityListener
  readonly #prepared = new Map<string, Prepared>()
  /** What the server owes, in order: a ReadyForQuery, or the description of a prepared statement. */
  readonly #owed: (typeof READY | Prepared | undefined)[] = []
  /** Whether the server has begun to describe the first of those. */
  #describing = false
  /** What it has sent since its last Sync. asyncpg prepares a statement, and sends no Sync until it runs one. */
  #unsynced: 'nothing' | 'preparing' | 'described' | 'running' = 'nothing'
  #syncsSinceExecute = 0

  constructor(listener: ActivityListener) {
    this.#listener = listener
  }

  get answered(): boolean {
    return this.#owed.length === 0 && (this.#unsynced === 'nothing' || this.#unsynced === 'described')
  }

  shapeOf(name: string): string | undefined {
    return this.#prepared.get(name)?.shape
  }

  /** The statement that a chunk begins with, if that can be told without reading it. */
  peek(chunk: Buffer): string {
    const [first = '', second = ''] = stringsIn(chunk.subarray(HEADER_BYTES), 2)
    if (chunk[0] === FROM_CLIENT.bind) return this.#prepared.get(second)?.text ?? ''
    return (chunk[0] === FROM_CLIENT.parse ? second : first).slice(0, LONGEST_REMEMBERED_TEXT)
  }

  wantsFromServer(type: number): boolean {
    return this.#describing && type === FROM_SERVER.rowDescription
  }

  /** Returns whether the message was one that the server owed. */
  fromServer(type: number, body: Buffer | undefined): boolean {
    if (type === FROM_SERVER.parameterDescription) this.#describing = this.#owed[0] !== READY
    // After an error the server skips everything up to the Sync.
    else if (type === FROM_SERVER.ready) this.#owed.splice(0, this.#owed.indexOf(READY) + 1)
    else if (this.#describing && (type === FROM_SERVER.rowDescription || type === FROM_SERVER.noData)) {
      const described = this.#owed.shift() as Prepared | undefined
      if (described) described.shape = shapeOf(body)
      this.#describing = false
      return true
    }
    return type === FROM_SERVER.ready
  }

  wants(type: number, bytes: number): boolean {
    const { query, parse, bind, close, describe } = FROM_CLIENT
    const isRead = type === query || type === parse || type === bind || type === close || type === describe
    return isRead && bytes <= LONGEST_READ_BYTES
  }

  read(type: number, body: Buffer | undefined): boolean {
    switch (type) {
      case FROM_CLIENT.terminate:
        return (this.terminated = true)
      case FROM_CLIENT.copyData:
      case FROM_CLIENT.flush:
        break
      case FROM_CLIENT.copyDone:
      case FROM_CLIENT.copyFail:
        this.#endCopy()
        break
      case FROM_CLIENT.sync:
        this.#syncsSinceExecute++
        this.#expectReady()
        break
      case FROM_CLIENT.query:
        this.#ran(this.#examine(body && stringsIn(body, 1)[0]))
        this.#syncsSinceExecute = 0
        this.#expectReady()
        break
      case FROM_CLIENT.functionCall:
        this.#expectReady()
        break
      default:
        this.#readExtended(type, body)
    }
    return false
  }

  #readExtended(type: number, body: Buffer | undefined): void {
    const [first = '', second] = body ? stringsIn(body, 2) : []
    // Close and Describe begin with S for a statement, or P for a portal.
    const statement = first.startsWith('S') ? first.slice(1) : undefined
    const describes = type === FROM_CLIENT.describe && statement !== undefined
    const prepares = describes || type === FROM_CLIENT.parse || type === FROM_CLIENT.close
    if (this.#unsynced !== 'running')
      this.#unsynced = describes ? 'described' : prepares ? 'preparing' : 'running'
    if (describes) this.#owed.push(this.#prepared.get(statement))
    if (type === FROM_CLIENT.execute) this.#syncsSinceExecute = 0
    if (type === FROM_CLIENT.parse) this.#replace(first, this.#examine(second))
    if (type === FROM_CLIENT.close && statement !== undefined) this.#replace(statement, undefined)
    if (type === FROM_CLIENT.bind) this.#bind(this.#prepared.get(second ?? ''), body)
  }

  #replace(name: string, prepared: Prepared | undefined): void {
    if (prepared) this.#prepared.set(name, prepared)
    else this.#prepared.delete(name)
    this.#listener.forget(name)
  }

  #bind(prepared: Prepared | undefined, body: Buffer | undefined): void {
    // PREPARE in SQL makes a statement that we do not know.
    this.#ran(prepared ?? UNKNOWN)
    if (!prepared?.setsByParameter) return
    const values = body?.toString('latin1')
    this.#noteSettings(values?.match(SETTING_NAME) ?? [])
    if (!values || /track_counts/i.test(values)) this.#listener.uncounted()
  }

  #expectReady(): void {
    this.#owed.push(READY)
    this.#unsynced = 'nothing'
  }

  /** The server ignores a Sync during COPY, and libpq sends one before it knows that a statement is a COPY. */
  #endCopy(): void {
    if (this.#syncsSinceExecute === 0) return
    this.#owed.splice(-this.#syncsSinceExecute)
    this.#syncsSinceExecute = 0
    this.#unsynced = 'running'
    // A COPY that fails before it reads anything does answer that Sync, so the count is no longer certain.
    this.#listener.retire('it ran COPY in the extended protocol')
  }

  #examine(sql: string | undefined): Prepared {
    if (sql === undefined) {
      this.#listener.uncounted()
      this.#listener.retire('it ran a statement of over 1 MB', true)
      return { text: '(a statement of over 1 MB)', setsByParameter: true, maintains: true }
    }
    const { settings, opaque, uncounted, maintains } = effectsOf(sql)
    this.#noteSettings(settings)
    if (uncounted) this.#listener.uncounted()
    if (opaque || uncounted || settings.length > 0) {
      this.#listener.retire('it set something that no command clears', /\b(function|procedure)\b/i.test(sql))
    } else if (DDL.test(sql)) this.#listener.retire('it changed the schema')
    // A slice would keep the whole of a long text in memory.
    const isLong = sql.length > LONGEST_REMEMBERED_TEXT
    const text = isLong ? Buffer.from(sql.slice(0, LONGEST_REMEMBERED_TEXT)).toString() : sql
    return { text, maintains, setsByParameter: opaque }
  }

  #noteSettings(names: readonly string[]): void {
    for (const name of names) if (this.customSettings.size < MOST_SETTINGS) this.customSettings.add(name)
  }

  #ran({ text, maintains }: Prepared): void {
    this.lastStatement = { text, maintains }
    this.#listener.statement(this.lastStatement)
  }
}
