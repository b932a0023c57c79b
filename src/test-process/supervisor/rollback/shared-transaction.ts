import type { QueryConfig, QueryResult, Submittable } from 'pg'
import { messageOf, PgtestError } from '../../../errors.js'
import { splitStatements } from '../../../shared/sql/split-statements.js'
import { say } from '../../../shared/support/say.js'
import type { Channel } from './channel.js'
import { queryAfter } from './prefaced-query.js'
import { Turns } from './turns.js'

const START = ['BEGIN', 'SAVEPOINT pgtest']
const KEEP = ['RELEASE pgtest', 'SAVEPOINT pgtest']
const DISCARD = ['ROLLBACK TO pgtest']

/**
 * Many channels in one transaction. A savepoint stands at the start of the current unit of work: a statement,
 * or a client's BEGIN ... COMMIT. Each unit is then kept or discarded, by statements that are not sent until
 * the next query can carry them.
 */
export class SharedTransaction {
  readonly #connect: () => Promise<Channel>
  /** Its holder is the channel that is between BEGIN and COMMIT. */
  readonly #turns = new Turns<Channel>()
  #opening?: Promise<Channel>
  #real?: Channel
  #due = START
  #unitFailed = false

  constructor(connect: () => Promise<Channel>) {
    this.#connect = connect
  }

  async open(): Promise<Channel> {
    const first = await this.#connection()
    const current = (): Channel => this.#real ?? first
    const channel: Channel = {
      get client(): Channel['client'] {
        return current().client
      },
      status: () => (this.#turns.holder !== channel ? 'I' : this.#unitFailed ? 'E' : 'T'),
      query: query => this.#turns.take(channel, () => this.#query(channel, query)),
      submit: query => this.#turns.take(channel, () => this.#submit(query)),
      close: () => {
        if (this.#turns.holder !== channel) return
        // It fails only if the whole transaction has ended, and the block with it.
        this.#turns.take(channel, async () => this.#endBlock(channel, false)).catch(() => {})
      },
    }
    return channel
  }

  /** Ends the transaction. The next query starts another. Never rejects. */
  async end({ commit }: { commit: boolean }): Promise<void> {
    this.#turns.failAll(
      new PgtestError('RELEASED', "The test's transaction ended while this query waited its turn."),
    )
    // If it never connected, the query that wanted it has had the error.
    const real = await this.#opening?.catch(() => undefined)
    if (this.#turns.holder) this.#endBlock(this.#turns.holder, false)
    if (commit && !this.#turns.busy)
      await real
        ?.query({ text: [...this.#due, 'COMMIT'].join(';') })
        .catch(error =>
          say(
            `the kept database lacks the test's rows, because they could not be committed: ${messageOf(error)}`,
          ),
        )
    this.#opening = this.#real = undefined
    this.#due = START
    real?.close()
  }

  #connection(): Promise<Channel> {
    return (this.#opening ??= this.#connect().then(real => (this.#real = real)))
  }

  async #query(caller: Channel, query: QueryConfig): Promise<QueryResult> {
    const parts = splitAtControl(String(query.text))
    if (!parts) return this.#statement(query)
    const results: QueryResult[] = []
    for (const part of parts) {
      if (typeof part !== 'string') results.push(await this.#control(caller, part))
      else results.push(await this.#statement({ ...query, text: part }))
    }
    // As pg does: a list only for several statements.
    return (results.length === 1 ? results[0] : results) as QueryResult
  }

  #statement(query: QueryConfig): Promise<QueryResult> {
    if (typeof query.text !== 'string' || !Array.isArray(query.values ?? [])) {
      return Promise.reject(
        new TypeError('Under rollback(), a query needs its text, and its values as an array.'),
      )
    }
    return this.#send((real, due) => queryAfter(real, due, query))
  }

  #submit(query: Submittable): Promise<void> {
    return this.#send(async (real, due) => {
      await real.query({ text: due.join(';') })
      await this.#turns.unbounded(real.submit(query))
    })
  }

  async #send<T>(work: (real: Channel, due: readonly string[]) => Promise<T>): Promise<T> {
    const real = this.#real ?? (await this.#connection())
    const due = this.#due
    this.#due = []
    try {
      return await work(real, due)
    } finally {
      if (real === this.#real) this.#afterStatement(real.status())
    }
  }

  #afterStatement(status: ReturnType<Channel['status']>): void {
    this.#unitFailed = status === 'E'
    // The transaction has ended by some means that we did not see. What it wrote is restored at release.
    if (status === 'I') this.#due = START
    else if (!this.#turns.holder) this.#endUnit(true)
  }

  async #control(caller: Channel, { verb, readOnly, chain }: Control): Promise<QueryResult> {
    if (verb === 'PREPARE') {
      throw new PgtestError(
        'INVALID_CONFIG',
        'PREPARE TRANSACTION cannot run under rollback(). Use restore().',
      )
    }
    // A block that has failed takes nothing but its end. Any statement gets PostgreSQL to say so.
    if (this.#unitFailed && (verb === 'BEGIN' || verb === 'SET')) return this.#statement({ text: 'SELECT' })
    const inBlock = this.#turns.holder === caller
    const command = verb === 'COMMIT' && this.#unitFailed ? 'ROLLBACK' : verb
    if (inBlock && (verb === 'COMMIT' || verb === 'ROLLBACK')) this.#endBlock(caller, verb === 'COMMIT')
    if (verb === 'BEGIN' || (inBlock && chain)) this.#turns.holder = caller
    // A savepoint can be made read-only, but cannot have its own isolation level.
    if (readOnly && this.#turns.holder) this.#due = [...this.#due, 'SET TRANSACTION READ ONLY']
    return { command, rowCount: null, oid: 0, rows: [], fields: [] }
  }

  #endBlock(caller: Channel, keep: boolean): void {
    if (this.#turns.holder !== caller) return
    this.#turns.holder = undefined
    this.#endUnit(keep)
  }

  #endUnit(keep: boolean): void {
    this.#due = [...this.#due, ...(keep && !this.#unitFailed ? KEEP : DISCARD)]
    this.#unitFailed = false
  }
}

/** A statement that would start, end or reconfigure the transaction. */
export interface Control {
  readonly verb: 'BEGIN' | 'COMMIT' | 'ROLLBACK' | 'SET' | 'PREPARE'
  readonly readOnly: boolean
  /** `AND CHAIN`: a new transaction starts at once. */
  readonly chain: boolean
}

const SUSPECT = /\b(begin|transaction|commit|end|rollback|abort|transaction_isolation)\b/i
const VERBS: readonly [Control['verb'], RegExp][] = [
  ['BEGIN', /^(begin|start transaction) /],
  ['COMMIT', /^(commit|end) (?!prepared )/],
  ['ROLLBACK', /^(rollback|abort) (?!prepared |(work |transaction )?to )/],
  ['SET', /^set (local |session )?(transaction|transaction_isolation) /],
  ['PREPARE', /^prepare transaction /],
]

/** A query's statements in order, or undefined if none of them is transaction control. */
function splitAtControl(sql: string): (string | Control)[] | undefined {
  if (!SUSPECT.test(sql)) return undefined
  try {
    const statements = [...splitStatements({ file: 'query', chunks: [sql], standardStrings: () => true })]
    const parts = statements.map(({ head, text }) => {
      const [verb] = VERBS.find(([, pattern]) => pattern.test(head)) ?? []
      return verb ? { verb, readOnly: /\bread\s+only\b/i.test(text), chain: / and chain /.test(head) } : text
    })
    return parts.some(part => typeof part !== 'string') ? parts : undefined
  } catch {
    // Malformed, and PostgreSQL says so best.
    return undefined
  }
}
