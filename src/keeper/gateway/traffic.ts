import { later, machineNow } from '../../shared/support/time.js'

/** The command tags with which the server says that a statement has written rows. */
const WROTE_ROWS = /^(?:INSERT \d+|UPDATE|DELETE|MERGE) [1-9]|^TRUNCATE/
/** A client that has been silent for this long is no longer worth remembering. */
const REMEMBERED_MS = 5000

/** A process that holds a lease or has attached to one, and so has a link to the keeper. */
export interface LinkedProcess {
  /** Resolves when it has had a turn of its event loop, and what it sent in that turn has been read; or it has gone. */
  turn(): Promise<void>
}

/** The application's end of one connection, from its login on. Times are those of `machineNow`. */
export class Client {
  /** Absent if its process has no link to the keeper, or has not yet said that the connection is its own. */
  process?: LinkedProcess
  /** When it last sent or was sent anything. */
  activeAt = 0
  /** When it was last told that a statement had written rows. */
  wroteAt = 0
}

/**
 * The record of what has passed between one lease's clients and the server, which a reset consults in order to know
 * when the application is at rest. It notes only what happened and when. A statement's text is kept to be shown to
 * the user, and decides nothing.
 */
export class Traffic {
  /** Grows whenever a client sends something or logs in. */
  received = 0
  /** Grows whenever the server says that a statement has written rows. */
  writes = 0
  lastStatement?: string
  /** Whether, during the last reset, a client wrote whose process cannot be asked for a turn. */
  hadUnlinkedWriter = false
  /** `at` is a time before the client could read the answer. */
  lastWrite?: { readonly text: string; readonly at: number }
  /** Those that have lately been active, whether or not they are still connected. */
  readonly clients = new Set<Client>()
  /** The clients that are waiting for us to let them in, or to close a connection that they have ended. */
  readonly inTransit = new Set<Client>()
  readonly #watchers = new Set<() => void>()

  /** Notes a login, and returns the record of its client. */
  newClient(): Client {
    const longAgo = machineNow() - REMEMBERED_MS
    // Clients are added when they are active, so the silent ones gather at the start.
    for (const old of this.clients) if (old.activeAt > longAgo || !this.clients.delete(old)) break
    const client = new Client()
    this.heardFrom(client)
    return client
  }

  heardFrom(client: Client): void {
    this.received++
    this.#noteActive(client)
  }

  /** `tag` is the body of the statement's CommandComplete message. */
  completed(client: Client, text: string, tag: Buffer, at: number): void {
    if (!WROTE_ROWS.test(tag.toString('latin1'))) return
    this.writes++
    this.lastWrite = { text, at }
    client.wroteAt = machineNow()
  }

  /** The client has been sent something that it may follow up: a greeting, an answer, a notification or a goodbye. */
  answered(client: Client): void {
    this.#noteActive(client)
    this.changed()
  }

  /** Has each `until` try its condition again. */
  changed(): void {
    for (const watch of this.#watchers) watch()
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

  #noteActive(client: Client): void {
    client.activeAt = machineNow()
    this.clients.delete(client)
    this.clients.add(client)
  }
}
