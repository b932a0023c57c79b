import { Client, type ClientConfig } from 'pg'
import { messageOf, PgtestError } from '../../errors.js'
import { type Statement, splitStatements } from '../../sql/split-statements.js'
import { readTextChunks } from '../../text/decode.js'
import { copyIn } from './copy-in.js'
import { statementError } from './statement-error.js'
import { transactionNeed } from './transaction-need.js'

// A dump names the encoding that it was written in, but what is sent from here is always UTF-8.
const SETS_ENCODING = /^set (session |local )?(client_encoding|names) /
const BEGINS = /^(begin|start transaction) /

/** Runs SQL files on a connection of its own, each as if the session were new. */
export class ScriptRunner {
  readonly #client: Client
  #standardStrings = true
  #inTransaction = false
  /** Why the open transaction was begun, unless the file began it itself. */
  #begunFor: 'file' | 'writes' | undefined

  constructor(config: ClientConfig) {
    this.#client = new Client(config)
    // A lost connection also fails the query in flight, or the next one, and is reported there.
    this.#client.on('error', () => {})
    this.#client.connection.on('parameterStatus', ({ parameterName, parameterValue }) => {
      if (parameterName === 'standard_conforming_strings') this.#standardStrings = parameterValue === 'on'
    })
    this.#client.connection.on('readyForQuery', ({ status }) => {
      this.#inTransaction = status !== 'I' // idle
      if (!this.#inTransaction) this.#begunFor = undefined
    })
  }

  async connect(): Promise<void> {
    try {
      await this.#client.connect()
    } catch (error) {
      const message = `Cannot connect to ${this.#client.database} to migrate it: ${messageOf(error)}`
      throw new PgtestError('CONNECTION_FAILED', message, error)
    }
  }

  async run(file: string): Promise<void> {
    const script = { file, chunks: readTextChunks(file), standardStrings: () => this.#standardStrings }
    let last: Statement | undefined

    for (const statement of splitStatements(script)) {
      if (SETS_ENCODING.test(statement.head)) continue
      // A commit that fails is the fault of what came before it.
      await this.#arrangeTransaction(statement).catch(blame(file, last ?? statement))
      await this.#execute(statement).catch(blame(file, statement))
      last = statement
    }
    if (last) await this.#finishFile().catch(blame(file, last))
  }

  end(): Promise<void> {
    return this.#client.end()
  }

  async #arrangeTransaction(statement: Statement): Promise<void> {
    const need = transactionNeed(statement)
    if (need === 'file' || need === 'writes') {
      if (!this.#inTransaction) {
        await this.#client.query('begin')
        this.#begunFor = need
      } else if (this.#begunFor === 'writes') {
        this.#begunFor = need
      }
    } else if (this.#begunFor && (need === 'none' || (need === 'commit' && this.#begunFor === 'writes'))) {
      await this.#client.query('commit')
    }
    if (BEGINS.test(statement.head)) this.#begunFor = undefined
  }

  async #execute({ text, copy }: Statement): Promise<void> {
    await (copy ? copyIn(this.#client, text, copy.data) : this.#client.query(text))
  }

  async #finishFile(): Promise<void> {
    // The file's own transaction too: `COMMIT; …; BEGIN;` is how a file steps out of its tool's for a moment.
    if (this.#inTransaction) await this.#client.query('commit')
    // Or a dump's empty search_path would spoil the next file.
    await this.#client.query('discard all')
  }
}

function blame(file: string, statement: Statement): (error: unknown) => never {
  return error => {
    // COPY data is read while its statement runs, and the reader's errors already say where.
    throw error instanceof PgtestError ? error : statementError(file, statement, error)
  }
}
