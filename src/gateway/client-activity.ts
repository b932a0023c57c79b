import { effectsOf } from '../reset/session-effects.js'
import type { FrameReader } from './framer.js'
import { FROM_CLIENT, stringsIn } from './messages.js'

/** A longer statement is passed on unread, and taken to have done anything. */
const LONGEST_READ_BYTES = 1024 * 1024
const LONGEST_REMEMBERED_TEXT = 500
const MOST_SETTINGS = 200
const SETTING_NAME = /[a-z_][\w$]*(?:\.[a-z_][\w$]*)+/gi

/** A statement that a client has run. Its parameters are not recorded. */
export interface Statement {
  readonly text: string
  error?: string
}

export interface ActivityListener {
  statement(statement: Statement): void
  /** The session may now have state that we cannot clear. If it `definesFunction`, so may any that calls that. */
  lastingEffect(how: { uncounted: boolean; definesFunction: boolean }): void
}

interface Prepared {
  readonly text: string
  /** Whether it calls `set_config` with a name that may be among its parameters. */
  readonly setsByParameter: boolean
}

/** Follows what one client sends, in order to know when the server owes it nothing, and what it may have changed. */
export class ClientActivity implements FrameReader {
  /** The custom settings that it may have set. PostgreSQL does not list these. */
  readonly customSettings = new Set<string>()
  lastStatement?: Statement
  /** Whether it has said goodbye. */
  terminated = false
  readonly #listener: ActivityListener
  readonly #prepared = new Map<string, Prepared>()
  /** How many ReadyForQuery messages the server owes. */
  #owed = 0
  /** Whether it has sent extended-protocol messages with no Sync after them. */
  #unsynced = false
  #syncsSinceExecute = 0

  constructor(listener: ActivityListener) {
    this.#listener = listener
  }

  get answered(): boolean {
    return this.#owed === 0 && !this.#unsynced
  }

  serverReady(): void {
    this.#owed = Math.max(0, this.#owed - 1)
  }

  wants(type: number, bytes: number): boolean {
    const { query, parse, bind, close } = FROM_CLIENT
    return (
      bytes <= LONGEST_READ_BYTES && (type === query || type === parse || type === bind || type === close)
    )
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
        this.#ran(this.#examine(body && stringsIn(body, 1)[0]).text)
        this.#syncsSinceExecute = 0
        this.#expectReady()
        break
      case FROM_CLIENT.functionCall:
        this.#expectReady()
        break
      default:
        this.#unsynced = true
        this.#readExtended(type, body)
    }
    return false
  }

  #readExtended(type: number, body: Buffer | undefined): void {
    const [first = '', second] = body ? stringsIn(body, 2) : []
    if (type === FROM_CLIENT.execute) this.#syncsSinceExecute = 0
    if (type === FROM_CLIENT.parse) this.#prepared.set(first, this.#examine(second))
    if (type === FROM_CLIENT.close && first.startsWith('S')) this.#prepared.delete(first.slice(1))
    const prepared = type === FROM_CLIENT.bind ? this.#prepared.get(second ?? '') : undefined
    if (!prepared) return
    this.#ran(prepared.text)
    if (!prepared.setsByParameter) return
    const values = body?.toString('latin1')
    this.#noteSettings(values?.match(SETTING_NAME) ?? [])
    this.#listener.lastingEffect({
      uncounted: !values || /track_counts/i.test(values),
      definesFunction: false,
    })
  }

  #expectReady(): void {
    this.#owed++
    this.#unsynced = false
  }

  /** The server ignores a Sync during COPY, and libpq sends one before it knows that a statement is a COPY. */
  #endCopy(): void {
    if (this.#syncsSinceExecute === 0) return
    this.#owed = Math.max(0, this.#owed - this.#syncsSinceExecute)
    this.#syncsSinceExecute = 0
    this.#unsynced = true
    // A COPY that fails before it reads anything does answer that Sync, so the count is no longer certain.
    this.#listener.lastingEffect({ uncounted: false, definesFunction: false })
  }

  #examine(sql: string | undefined): Prepared {
    if (sql === undefined) {
      this.#listener.lastingEffect({ uncounted: true, definesFunction: true })
      return { text: '(a statement of over 1 MB)', setsByParameter: true }
    }
    const { settings, opaque, uncounted } = effectsOf(sql)
    this.#noteSettings(settings)
    if (opaque || uncounted || settings.length > 0) {
      this.#listener.lastingEffect({ uncounted, definesFunction: /\b(function|procedure)\b/i.test(sql) })
    }
    return { text: sql.slice(0, LONGEST_REMEMBERED_TEXT), setsByParameter: opaque }
  }

  #noteSettings(names: readonly string[]): void {
    for (const name of names) if (this.customSettings.size < MOST_SETTINGS) this.customSettings.add(name)
  }

  #ran(text: string): void {
    this.lastStatement = { text }
    this.#listener.statement(this.lastStatement)
  }
}
