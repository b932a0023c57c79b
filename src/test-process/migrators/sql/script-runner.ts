import type { Writable } from 'node:stream'
import type { Submittable } from 'pg'
import { Client, type ClientConfig } from 'pg'
import { messageOf, PgtestError } from '../../../errors.js'
import { checkingLogin } from '../../../shared/server/login-check.js'
import { type Statement, splitStatements } from '../../../shared/sql/split-statements.js'
import { readTextChunks } from '../../../shared/text/decode.js'
import type { SqlOptions } from '../sql-options.js'
import { StatementFailure } from './statement-error.js'
import { transactionNeed } from './transaction-need.js'

// A dump names the encoding that it was written in, but what is sent from here is always UTF-8.
const SETS_ENCODING = /^set (session |local )?(client_encoding|names) /
const BEGINS = /^(begin|start transaction) /

/** Runs SQL files on a connection of its own, each as if the session were new. */
export class ScriptRunner {
  readonly #client: Client
  readonly #options: SqlOptions
  #standardStrings = true
  #inTransaction = false
  /** Why the open transaction was begun, unless the file began it itself. */
  #begunFor: 'file' | 'writes' | undefined

  constructor(config: ClientConfig, options: SqlOptions) {
    this.#options = options
    this.#client = checkingLogin(new Client(config), config)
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
    await this.#applySettings()
    const script = {
      file,
      chunks: readTextChunks(file),
      replace: this.#options.replace,
      standardStrings: () => this.#standardStrings,
    }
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

  /** After a failure, the schemas outside the search path that hold a table, type or function of this name. */
  async schemasHolding(name: string): Promise<string[]> {
    try {
      await this.#client.query('rollback')
      const { rows } = await this.#client.query<{ schema: string }>(
        `select quote_ident(nspname) as schema from pg_namespace
         where nspname <> all (current_schemas(true)) and nspname !~ '^(pg_|information_schema$)' and oid in (
           select relnamespace from pg_class where relname = $1
           union select typnamespace from pg_type where typname = $1
           union select pronamespace from pg_proc where proname = $1)
         order by 1`,
        [name],
      )
      return rows.map(row => row.schema)
    } catch {
      return []
    }
  }

  end(): Promise<void> {
    return this.#client.end()
  }

  async #applySettings(): Promise<void> {
    for (const [name, value] of this.#options.settings) {
      await this.#client.query('select pg_catalog.set_config($1, $2, false)', [name, value]).catch(error => {
        const hint = error.hint ? ` ${error.hint}` : ''
        const message = `sqlMigrations()'s settings option cannot set ${name}: ${messageOf(error)}.${hint}`
        throw new PgtestError('MIGRATION_FAILED', message, error)
      })
    }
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
    // This commits a transaction that the file began, too. A file that is written for a tool's transaction may
    // leave it for a moment with `COMMIT; …; BEGIN;`, and count on the tool to commit at the end.
    if (this.#inTransaction) await this.#client.query('commit')
    // Without this, the empty search_path that a dump sets would spoil the next file.
    await this.#client.query('discard all')
  }
}

function blame(file: string, statement: Statement): (error: unknown) => never {
  return error => {
    // COPY data is read while its statement runs, and the reader's errors already say where.
    throw error instanceof PgtestError ? error : new StatementFailure(file, statement, error)
  }
}

interface CopyStreams {
  from(text: string): Writable & Submittable
}

/** Runs a `COPY … FROM stdin`, one piece of data at a time. After a failure the client must be ended. */
export async function copyIn(client: Client, text: string, data: Iterable<string>): Promise<void> {
  const { from } = require('pg-copy-streams') as CopyStreams
  const stream = client.query(from(text))

  // Not pipeline(): the stream reports the server's error without calling back the write in progress, and
  // destroying it after that throws.
  let interrupt: ((error: unknown) => void) | undefined
  stream.on('error', error => interrupt?.(error))
  const step = (start: (done: (error?: Error | null) => void) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      interrupt = reject
      start(error => (error ? reject(error) : resolve()))
    })

  for (const piece of data) await step(done => stream.write(piece, done))
  await step(done => stream.end(done))
}
