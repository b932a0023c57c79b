// Reads the messages that pass between one client and its backend, without changing any. It learns three things from
// them: whether the gateway may speak on that backend, which statements the client ran, and whether any of those
// leaves the backend unfit for another client.

import type { ClientStatement } from '../../shared/link/lease-types.js'
import { effectsOf } from '../reset/session-effects.js'
import type { FrameReader } from './framer.js'
import { FROM_CLIENT, FROM_SERVER, shapeOf, statementIn, stringsIn } from './messages.js'
import { Unanswered } from './unanswered.js'

/** A longer statement is passed on unread, and taken to have done anything. */
const LONGEST_READ_BYTES = 1024 * 1024
const LONGEST_REMEMBERED_TEXT = 10_000
const MOST_SETTINGS = 200
const SETTING_NAME = /[a-z_][\w$]*(?:\.[a-z_][\w$]*)+/gi
/** A backend's first DDL fills caches, and notices other sessions' DDL as it does. A warm one would not. */
const DDL = /(?:^|;|\*\/|\n)\s*(?:create|alter|drop|do)\b/i
/** The tags of the commands that remove all of a session's named statements. */
const REMOVES_STATEMENTS = /^(?:DISCARD|DEALLOCATE) ALL\0/

export interface ActivityListener {
  statement(statement: ClientStatement): void
  /** The backend cannot serve another client. `spreads` means that no backend can, since any may call the new code. */
  retire(reason: string, spreads?: boolean): void
  /** The client may have switched the statistics counters off. */
  uncounted(): void
  /** The client has removed or replaced the prepared statement of this name. With no name, it has removed them all. */
  forget(name?: string): void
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
  /** The custom settings that the client may have set. PostgreSQL does not list these. */
  readonly customSettings = new Set<string>()
  lastStatement?: ClientStatement
  /** Whether the client has sent Terminate. */
  terminated = false
  /** The body of the Parse message that made the unnamed statement. PostgreSQL does not list that one either. */
  unnamedStatement?: Buffer
  readonly #listener: ActivityListener
  readonly #prepared = new Map<string, Prepared>()
  /** The subject of a Describe message is the statement that it asks about. */
  readonly #unanswered = new Unanswered<Prepared>(() =>
    this.#listener.retire('a COPY failed in the extended protocol'),
  )

  constructor(listener: ActivityListener) {
    this.#listener = listener
  }

  /** Whether the server owes the client nothing, and a Sync of ours would neither commit nor abort the client's work. */
  get answered(): boolean {
    const { isEmpty, unsynced } = this.#unanswered
    return isEmpty && (unsynced === 'nothing' || unsynced === 'prepared')
  }

  /** Whether the client has prepared the unnamed statement without a Sync, as postgres.js does just before it binds it. */
  get isAboutToBind(): boolean {
    return this.#unanswered.unsynced === 'prepared' && this.unnamedStatement !== undefined
  }

  /** The columns that the client believes a prepared statement to give, if it has asked. */
  shapeOf(name: string): string | undefined {
    return this.#prepared.get(name)?.shape
  }

  wantsFromServer(type: number): boolean {
    return type === FROM_SERVER.rowDescription && this.#unanswered.current !== undefined
  }

  /** Returns whether the message ends an answer: it is a ReadyForQuery, or the last thing that the server owed. */
  fromServer(type: number, body: Buffer | undefined): boolean {
    const wasAnswered = this.answered
    const described = this.#unanswered.current
    if (described && (type === FROM_SERVER.rowDescription || type === FROM_SERVER.noData))
      described.shape = shapeOf(body)
    if (type === FROM_SERVER.commandComplete && REMOVES_STATEMENTS.test(String(body))) this.#listener.forget()
    this.#unanswered.received(type)
    return type === FROM_SERVER.ready || (this.answered && !wasAnswered)
  }

  wants(type: number, bytes: number): boolean {
    const { query, parse, bind, close, describe } = FROM_CLIENT
    const isRead = type === query || type === parse || type === bind || type === close || type === describe
    return isRead && bytes <= LONGEST_READ_BYTES
  }

  read(type: number, body: Buffer | undefined): boolean {
    if (type === FROM_CLIENT.terminate) return (this.terminated = true)
    const [first, second] = body ? stringsIn(body, 2) : []
    const isAboutOne = type === FROM_CLIENT.describe || type === FROM_CLIENT.close
    const name = body && isAboutOne ? statementIn(body) : undefined
    const described = type === FROM_CLIENT.describe && name !== undefined
    this.#unanswered.sent(type, described ? this.#prepared.get(name) : undefined)
    switch (type) {
      case FROM_CLIENT.query:
        // The server drops the unnamed statement at each simple query.
        this.#replace('', undefined)
        this.#ran(this.#examine(first))
        break
      case FROM_CLIENT.parse:
        this.#replace(first ?? '', this.#examine(second))
        if (first === '') this.unnamedStatement = body
        break
      case FROM_CLIENT.bind:
        this.#bind(this.#prepared.get(second ?? ''), body)
        break
      case FROM_CLIENT.close:
        if (name !== undefined) this.#replace(name, undefined)
    }
    return false
  }

  #replace(name: string, prepared: Prepared | undefined): void {
    if (prepared) this.#prepared.set(name, prepared)
    else this.#prepared.delete(name)
    if (name === '') this.unnamedStatement = undefined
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
