import type { Channel, ChannelSource } from '../client/rollback/channel.js'
import type { Address } from '../config/address.js'
import type { SessionEffects } from '../reset/session-effects.js'
import { Session } from './session.js'

/** More are closed once a test is over, so that idle databases do not fill the server. */
const MOST_KEPT_WARM = 2

/** The warm connections of one database. */
export class Sessions implements ChannelSource {
  /** How many have been opened in all. */
  opened = 0
  readonly #address: Address
  readonly #version: number
  readonly #schemaEffects: () => SessionEffects
  readonly #all = new Set<Session>()
  readonly #returning = new Set<Promise<void>>()
  #idle: Session[] = []
  #uncounted = false
  #closed = false

  constructor(address: Address, version: number, schemaEffects: () => SessionEffects) {
    this.#address = address
    this.#version = version
    this.#schemaEffects = schemaEffects
  }

  get idlePids(): number[] {
    return this.#idle.filter(session => session.alive).map(session => session.pid)
  }

  /** Whether some are in use, and so may be holding back their counts. */
  get lent(): boolean {
    return this.#all.size > this.#idle.length
  }

  /** Whether some have been given back, and are not yet scrubbed or disconnected. */
  get returning(): boolean {
    return this.#returning.size > 0
  }

  async open(): Promise<Channel> {
    const session = await this.#take()
    let closed = false
    return {
      client: session.client,
      get lastQuery(): string {
        return session.lastQuery
      },
      status: () => session.status,
      query: query => session.query(query),
      submit: query => session.submit(query),
      close: () => {
        if (!closed) this.#track(this.#takeBack(session))
        closed = true
      },
    }
  }

  /** Resolves when every channel that was closed has been scrubbed or disconnected. */
  async quiet(): Promise<void> {
    while (this.returning) await Promise.all(this.#returning)
  }

  /** Whether any may have written with the counters off, since this was last asked. */
  takeUncounted(): boolean {
    const uncounted = this.#uncounted
    this.#uncounted = false
    return uncounted
  }

  /** Leaves at least one idle connection, and few. */
  async warm(): Promise<void> {
    await Promise.all(
      this.#idle.splice(0, Math.max(0, this.#idle.length - MOST_KEPT_WARM)).map(this.#discard),
    )
    if (this.#all.size === 0) this.#idle.push(await this.#connect())
  }

  /** Closes them all, in use or not. New ones can still be opened. */
  async disconnect(): Promise<void> {
    this.#idle = []
    await Promise.all([...this.#all].map(this.#discard))
  }

  close(): Promise<void> {
    this.#closed = true
    return this.disconnect()
  }

  async #take(): Promise<Session> {
    if (this.#idle.length === 0) await this.quiet()
    for (let session = this.#idle.pop(); session; session = this.#idle.pop()) {
      if (session.alive) return session
      this.#all.delete(session)
    }
    return this.#connect()
  }

  async #connect(): Promise<Session> {
    const session = await Session.open(this.#address)
    this.opened++
    this.#all.add(session)
    if (this.#closed) await this.#discard(session)
    return session
  }

  async #takeBack(session: Session): Promise<void> {
    this.#uncounted ||= session.uncounted
    const likeNew = !session.uncounted && (await session.scrub(this.#version, this.#schemaEffects()))
    if (likeNew && this.#all.has(session)) this.#idle.push(session)
    else await this.#discard(session)
  }

  #track(returning: Promise<void>): void {
    this.#returning.add(returning)
    returning.then(() => this.#returning.delete(returning))
  }

  readonly #discard = async (session: Session): Promise<void> => {
    this.#all.delete(session)
    await session.close()
  }
}
