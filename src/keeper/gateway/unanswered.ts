// The gateway may speak on a client's backend only while the server owes that client nothing. Counting Sync messages
// against ReadyForQuery messages does not tell when that is, because the server leaves some messages unanswered:
//
// - After an error in the extended protocol, it skips everything up to the next Sync, simple queries included.
// - While it reads the data of a COPY, it ignores Sync. At any other time it ignores COPY's messages.
//
// So this file keeps the client's messages in a queue, and takes each one off when the server has answered or
// skipped it. The rules are those of the chapter "Message Flow" in PostgreSQL's manual.
import { FROM_CLIENT, FROM_SERVER } from './messages.js'

/** For each message of the extended protocol, the answers that complete it. An error completes any of them. */
const COMPLETED_BY: Readonly<Record<number, readonly number[]>> = {
  [FROM_CLIENT.parse]: [FROM_SERVER.parseComplete],
  [FROM_CLIENT.bind]: [FROM_SERVER.bindComplete],
  [FROM_CLIENT.close]: [FROM_SERVER.closeComplete],
  [FROM_CLIENT.describe]: [FROM_SERVER.rowDescription, FROM_SERVER.noData],
  [FROM_CLIENT.execute]: [FROM_SERVER.commandComplete, FROM_SERVER.emptyQuery, FROM_SERVER.portalSuspended],
}

/** Every answer to a simple query or a function call has at least one of these before its ReadyForQuery. */
const OUTCOMES: readonly number[] = [
  FROM_SERVER.commandComplete,
  FROM_SERVER.emptyQuery,
  FROM_SERVER.functionResult,
  FROM_SERVER.error,
]

interface Sent<Subject> {
  readonly type: number
  readonly subject?: Subject
  hasOutcome?: boolean
}

/**
 * What the server has done since its last ReadyForQuery.
 *
 * - `nothing`: it has begun no message of the extended protocol.
 * - `prepared`: it has only prepared, described or closed statements. asyncpg sends no Sync until it runs one.
 * - `ran`: it has bound or run a statement, so a transaction is open whatever its last ReadyForQuery said.
 * - `failed`: it is skipping messages until a Sync.
 */
export type Unsynced = 'nothing' | 'prepared' | 'ran' | 'failed'

/** The messages of one client that the server has yet to answer. The caller may attach a `Subject` to each. */
export class Unanswered<Subject> {
  unsynced: Unsynced = 'nothing'
  readonly #queue: Sent<Subject>[] = []
  readonly #onDoubt: () => void
  /** Whether the server is reading COPY data for the first message in the queue. */
  #copying = false

  /** `onDoubt` is called when the server may yet send a ReadyForQuery that is not counted here. */
  constructor(onDoubt: () => void) {
    this.#onDoubt = onDoubt
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0
  }

  /** The subject of the message that the server is working on. */
  get current(): Subject | undefined {
    return this.#queue[0]?.subject
  }

  sent(type: number, subject?: Subject): void {
    if (type === FROM_CLIENT.flush) return
    // One entry stands for a whole run of CopyData messages, of which there may be millions.
    if (type === FROM_CLIENT.copyData && this.#queue.at(-1)?.type === type) return
    this.#queue.push({ type, subject })
    this.#dropIgnored()
  }

  received(type: number): void {
    if (type === FROM_SERVER.dataRow) return
    if (type === FROM_SERVER.copyIn) this.#copying = true
    else if (this.#copying && OUTCOMES.includes(type)) this.#endCopy(type === FROM_SERVER.error)
    const first = this.#queue[0]
    const completions = first && COMPLETED_BY[first.type]
    if (type === FROM_SERVER.ready) {
      if (first?.type === FROM_CLIENT.sync || first?.hasOutcome) this.#queue.shift()
      this.unsynced = 'nothing'
    } else if (completions && type === FROM_SERVER.error) {
      this.unsynced = 'failed'
    } else if (completions?.includes(type)) {
      this.#queue.shift()
      const runs = first?.type === FROM_CLIENT.bind || first?.type === FROM_CLIENT.execute
      if (this.unsynced !== 'ran') this.unsynced = runs ? 'ran' : 'prepared'
    } else if (first && OUTCOMES.includes(type)) {
      first.hasOutcome = true
    }
    this.#dropIgnored()
  }

  #dropIgnored(): void {
    const isIgnored = ({ type }: Sent<Subject>): boolean =>
      this.unsynced === 'failed' ? type !== FROM_CLIENT.sync : isOfCopy(type)
    while (this.#queue[0] && isIgnored(this.#queue[0])) this.#queue.shift()
  }

  /**
   * Takes off the queue what the COPY has read: its data, and each Sync before the end of that data. libpq sends
   * such a Sync straight after Execute, because it does not yet know that the statement is a COPY.
   */
  #endCopy(hasFailed: boolean): void {
    this.#copying = false
    const following: number[] = []
    for (const { type } of this.#queue.slice(1)) {
      if (!isOfCopy(type) && type !== FROM_CLIENT.sync) break
      following.push(type)
      if (type === FROM_CLIENT.copyDone || type === FROM_CLIENT.copyFail) break
    }
    const read = this.#queue.splice(1, following.findLastIndex(isOfCopy) + 1 || following.length)
    // A COPY that fails before it reads anything, as in a BEFORE trigger, does answer those Syncs.
    if (hasFailed && read.some(({ type }) => type === FROM_CLIENT.sync)) this.#onDoubt()
  }
}

function isOfCopy(type: number): boolean {
  return type === FROM_CLIENT.copyData || type === FROM_CLIENT.copyDone || type === FROM_CLIENT.copyFail
}
