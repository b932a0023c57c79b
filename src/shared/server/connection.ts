import type { Client, CustomTypesConfig, QueryResult } from 'pg'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Address } from '../config/address.js'
import { Queue } from '../support/queue.js'
import { within } from '../support/time.js'
import { connect, disconnect, socketOf } from './connect.js'
import { OUR_APPLICATION } from './names.js'
import { Pipeline, type Prepared, type Row, type Statement } from './pipeline.js'

/** Long enough to clone a very large template. */
const ANSWER_MS = 300_000
/** A plan can take a megabyte of the backend's memory. */
const MOST_PLANS = 128

// Our own parsers, by type id: applications replace pg's global ones.
const PARSERS: Readonly<Record<number, (text: string) => unknown>> = {
  16: text => text === 't', // boolean
  20: Number, // bigint
  21: Number, // smallint
  23: Number, // integer
  26: Number, // oid
  114: JSON.parse, // json
}
const parserOf = (type: number): ((text: string) => unknown) => PARSERS[type] ?? String
const types = { getTypeParser: parserOf } as CustomTypesConfig

// Whatever the server, the role, the URL or a migration has made the default, our SQL means the same.
const SETTINGS = `
  SET role = none;
  SET search_path = pg_catalog;
  SET default_transaction_read_only = off;
  SET default_transaction_isolation = 'read committed';
  SET statement_timeout = 0;
  SET lock_timeout = '60s';
  SET idle_in_transaction_session_timeout = 0;
  SET client_min_messages = error;
  SET client_encoding = 'UTF8';
  SET standard_conforming_strings = on;
  SET extra_float_digits = 3;
  SET DateStyle = 'ISO, MDY';
  SET IntervalStyle = postgres;
  -- If this host drops off the network, the server ends the session within a minute, and frees its locks. The
  -- kernel answers these probes, so a process that a debugger has stopped keeps its session.
  SET tcp_keepalives_idle = 30;
  SET tcp_keepalives_interval = 10;
  SET tcp_keepalives_count = 3;
  SET tcp_user_timeout = 60000;
  SELECT set_config(name, '0', false)
  FROM unnest('{idle_session_timeout,transaction_timeout}'::text[]) AS name
  WHERE current_setting(name, true) <> '0'`

type Vet = (connection: Connection) => Promise<void>

/**
 * A connection for our own SQL. It runs one query at a time, each with a time limit, holds the process
 * open only while it works, and throws only PgtestError.
 */
export class Connection {
  readonly #client: Client
  /** By their text. */
  readonly #prepared = new Map<string, Prepared>()
  readonly #queue = new Queue()
  #alive = true

  private constructor(client: Client) {
    this.#client = client
    client.on('error', () => {
      this.#alive = false
    })
  }

  /** `vet` may refuse the server, before any session setting is changed on it. */
  static async open(address: Address, vet?: Vet, connectMs?: number): Promise<Connection> {
    const connection = await Connection.bare(address, connectMs)
    try {
      await vet?.(connection)
      await connection.run(SETTINGS)
    } catch (error) {
      await connection.close()
      throw error
    }
    return connection
  }

  /** With the session as the server gives it. */
  static async bare(address: Address, connectMs?: number): Promise<Connection> {
    const own = { types, application_name: OUR_APPLICATION, query_timeout: undefined }
    return new Connection(await connect(address, own, connectMs))
  }

  static async with<T>(address: Address, work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = await Connection.open(address)
    try {
      return await work(connection)
    } finally {
      await connection.close()
    }
  }

  get alive(): boolean {
    return this.#alive
  }

  requireAlive(): void {
    if (!this.#alive) throw lost(undefined)
  }

  /** The backend's process id, as told when connecting. */
  get pid(): number {
    return (this.#client as unknown as { processID: number }).processID
  }

  /** Runs statements as one transaction, or one statement with values. Returns the last statement's rows. */
  run<Row = never>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.#inTurn(text, async () => {
      const result: QueryResult | QueryResult[] = await this.#client.query({ text, values })
      return (Array.isArray(result) ? result.at(-1) : result).rows
    })
  }

  /** For a query that always gives one row. */
  async one<Row>(text: string, values?: unknown[]): Promise<Row> {
    const [row] = await this.run<Row>(text, values)
    return row as Row
  }

  /** Runs one statement that is likely to be run again, and has the server keep its plan. */
  async cached<Row>(text: string, values?: Statement['values']): Promise<Row[]> {
    const [rows] = await this.batch([{ text, values, keepPlan: true }])
    return rows as Row[]
  }

  /**
   * Runs statements in one round trip, and returns the rows of each. They may include BEGIN, COMMIT and VACUUM.
   * The first failure skips the rest, and rolls back the transaction that it was in.
   */
  batch(statements: readonly Statement[]): Promise<Row[][]> {
    return this.#inTurn(statements[0]?.text ?? '', async () => {
      const named = statements.map(one =>
        one.keepPlan ? { ...one, prepared: this.#preparedAs(one.text) } : one,
      )
      try {
        return await this.#client.query(new Pipeline(named, parserOf)).results
      } catch (error) {
        if (isRefusal(error)) await this.#client.query('ROLLBACK')
        throw error
      }
    })
  }

  async close(): Promise<void> {
    this.#alive = false
    await disconnect(this.#client)
  }

  #preparedAs(text: string): Prepared | undefined {
    const { size } = this.#prepared
    if (!this.#prepared.has(text) && size < MOST_PLANS)
      this.#prepared.set(text, { name: `p${size}`, ready: false })
    return this.#prepared.get(text)
  }

  #inTurn<T>(text: string, ask: () => Promise<T>): Promise<T> {
    return this.#queue.run(() => this.#send(text, ask))
  }

  async #send<T>(text: string, ask: () => Promise<T>): Promise<T> {
    this.requireAlive()
    socketOf(this.#client).ref()
    try {
      return await within(ANSWER_MS, `the server to answer "${/\w+\s*\w*/.exec(text)} ..."`, ask())
    } catch (error) {
      if (isRefusal(error))
        throw new PgtestError('SERVER_ERROR', `PostgreSQL said: ${messageOf(error)}`, error)
      this.#alive = false
      socketOf(this.#client).destroy()
      throw codeOf(error) === 'TIMEOUT' ? error : lost(error)
    } finally {
      if (this.#alive) socketOf(this.#client).unref()
    }
  }
}

/** The SQLSTATE behind an error that a Connection threw. */
export function sqlStateOf(error: unknown): string | undefined {
  return codeOf((error as Error | undefined)?.cause)
}

/** The statement failed, but the session goes on. Class 57P is a shutdown or a termination. */
function isRefusal(error: unknown): boolean {
  return 'severity' in (error as object) && !codeOf(error)?.startsWith('57P')
}

function lost(cause: unknown): PgtestError {
  const reason = cause === undefined ? '' : ` (${messageOf(cause)})`
  const message = `The connection to the server was lost${reason}. Did it restart? The next acquire reconnects.`
  return new PgtestError('SERVER_LOST', message, cause)
}
