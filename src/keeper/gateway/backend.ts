// A backend is one connection from the gateway to the server, and so one of PostgreSQL's server processes.
//
// Most of the time, all that the server sends goes straight to the client. Between two of a client's statements, the
// keeper can also use the connection for a query of its own. The answer to that is collected here, up to its
// ReadyForQuery, and the client never sees it.
import type { Address } from '../../shared/config/address.js'
import { later } from '../../shared/support/time.js'
import { Framer } from './framer.js'
import {
  columnsOf,
  FROM_CLIENT,
  FROM_SERVER,
  int16,
  message,
  shapeOf,
  stringsIn,
  WireError,
} from './messages.js'
import { type LoggedIn, sendCancel } from './server-login.js'

const ANSWER_MS = 10_000
const LONGEST_ERROR_BYTES = 65_536
const OUR_STATEMENT = 'pgtest_gateway'

export const SYNC = message(FROM_CLIENT.sync)

/**
 * Put before messages of ours that hold a client's text. The server then reads them as UTF-8, which is how we write,
 * whatever `client_encoding` the client has chosen. The setting lasts until the transaction or savepoint ends.
 */
export const READ_AS_UTF8 = running("SELECT pg_catalog.set_config('client_encoding', 'UTF8', true)")

export type Row = (string | null)[]

/** The session that a backend is serving. */
export interface BackendListener {
  /** Bytes for the client. */
  data(bytes: Buffer): void
  /** Whether it needs the body of a message. It always gets those that end a statement. */
  wants(type: number): boolean
  /** A whole message has gone to the client. */
  message(type: number, body: Buffer | undefined): void
  closed(): void
}

/** A query of the keeper's own that is waiting for its answer. */
interface Question {
  readonly rows: Row[]
  description?: Buffer
  error?: WireError
  settle(error?: Error): void
}

export class Backend {
  readonly login: LoggedIn
  /** Resolves when the server's process has ended, since PostgreSQL closes the socket last. */
  readonly closed: Promise<void>
  listener?: BackendListener
  /** As of the last ReadyForQuery: idle, in a transaction, or in one that has failed. */
  status = 'I'
  /** The server's own process id, which a session pooler's greeting does not give. */
  pid = 0
  /** The start-up parameters and role defaults that it began with. A later client can reuse it only with the same. */
  key?: string
  /** Set once it has state that cannot be cleared, so that no other client may get it. The text says what. */
  retired?: string
  readonly #server: Address
  readonly #framer: Framer
  #question?: Question
  #rewording?: { readonly code: string; readonly as: WireError }

  constructor(server: Address, login: LoggedIn) {
    this.#server = server
    this.login = login
    this.#framer = new Framer({
      wants: (type, bytes) =>
        (this.#question ?? this.#rewording) !== undefined ||
        type === FROM_SERVER.ready ||
        type === FROM_SERVER.parameterStatus ||
        type === FROM_SERVER.commandComplete ||
        (type === FROM_SERVER.error ? bytes <= LONGEST_ERROR_BYTES : this.listener?.wants(type) === true),
      read: (type, body) => this.#read(type, body),
    })
    this.closed = new Promise(resolve => login.socket.on('close', () => resolve()))
    this.closed.then(() => {
      this.#question?.settle(this.#question.error ?? new Error('the server closed the connection'))
      this.listener?.closed()
    })
    login.socket.on('data', chunk => this.#onData(chunk)).resume()
  }

  get alive(): boolean {
    return this.login.socket.writable && !this.login.socket.readableEnded
  }

  get betweenMessages(): boolean {
    return this.#framer.betweenMessages
  }

  /** Runs a script of ours while no client is attached. Returns the rows of all its statements. */
  run(script: string): Promise<Row[]> {
    return this.ask(message(FROM_CLIENT.query, script))
  }

  /** Runs statements between two of a client's. A simple query would destroy the client's unnamed statement. */
  interject(...statements: string[]): Promise<Row[]> {
    return this.ask(Buffer.concat([running(...statements), SYNC]))
  }

  /** Sends messages whose answer, up to one ReadyForQuery, the client does not see. The backend must be at rest. */
  async ask(messages: Buffer): Promise<Row[]> {
    return (await this.#ask(messages)).rows
  }

  /** The shape of a prepared statement's result. */
  async describe(name: string): Promise<string> {
    return shapeOf(
      (await this.#ask(Buffer.concat([message(FROM_CLIENT.describe, `S${name}`), SYNC]))).description,
    )
  }

  /** Until the server is next ready, the client gets another error in place of one with this code. */
  rewordNext(code: string, as: WireError): void {
    this.#rewording = { code, as }
  }

  retire(reason: string): void {
    this.retired ??= reason
  }

  /** A cancel can arrive late, and must then not strike another client's query. */
  cancel(): Promise<void> {
    this.retire('one of its queries was cancelled')
    return sendCancel(this.#server, this.login.cancelKey)
  }

  /** The server finishes what it has been sent, as it does when any client leaves, and the listener gets the answer. */
  close(): Promise<void> {
    this.login.socket.resume().end()
    return this.closed
  }

  /** Closes a backend that is at rest, with the Terminate message that keeps a complaint out of the server's log. */
  terminate(): Promise<void> {
    if (this.alive) this.login.socket.write(message(FROM_CLIENT.terminate))
    return this.close()
  }

  #ask(messages: Buffer): Promise<Question> {
    if (!this.alive) return Promise.reject(new Error('the server closed the connection'))
    return new Promise((resolve, reject) => {
      const cancelTimer = later(ANSWER_MS, () => this.login.socket.destroy())
      const question: Question = {
        rows: [],
        settle: error => {
          cancelTimer()
          this.#question = undefined
          if (error) reject(error)
          else resolve(question)
        },
      }
      this.#question = question
      this.login.socket.resume().write(messages)
    })
  }

  #onData(chunk: Buffer): void {
    try {
      const rest = (this.#question ?? this.#rewording) ? chunk.subarray(this.#framer.push(chunk)) : chunk
      if (rest.length === 0) return
      // The client is written to first, so that it is not kept waiting while we look for boundaries.
      this.listener?.data(rest)
      this.#framer.push(rest)
    } catch {
      // The server's bytes are not PostgreSQL's protocol. The client then sees its connection end.
      this.login.socket.destroy()
    }
  }

  /** Reads one message. Returns true if it ends our own query's answer, or a rewording, so that plain relaying resumes. */
  #read(type: number, body: Buffer | undefined): boolean {
    if (body && type === FROM_SERVER.ready) this.status = body.toString()
    if (body && type === FROM_SERVER.parameterStatus) {
      this.login.parameters.set(String(stringsIn(body, 1)), message(type, body))
    }
    if (this.#question) return this.#readAnswer(this.#question, type, body as Buffer)
    const rewording = this.#rewording
    if (rewording && body) {
      const isReworded = type === FROM_SERVER.error && WireError.fromBody(body).code === rewording.code
      this.listener?.data(isReworded ? rewording.as.bytes : message(type, body))
      if (type === FROM_SERVER.ready) this.#rewording = undefined
    }
    this.listener?.message(type, body)
    return rewording !== this.#rewording
  }

  #readAnswer(question: Question, type: number, body: Buffer): boolean {
    const error = type === FROM_SERVER.error ? WireError.fromBody(body) : undefined
    if (type === FROM_SERVER.notification || error?.fatal) this.listener?.data(message(type, body))
    if (type === FROM_SERVER.dataRow) question.rows.push(columnsOf(body))
    if (type === FROM_SERVER.rowDescription) question.description = body
    question.error ??= error
    if (type === FROM_SERVER.ready) question.settle(question.error)
    return type === FROM_SERVER.ready
  }
}

/** The messages that run these statements under a name of ours, and leave no prepared statement behind. */
export function running(...statements: string[]): Buffer {
  const close = message(FROM_CLIENT.close, `S${OUR_STATEMENT}`)
  const steps = statements.flatMap(sql => [
    message(FROM_CLIENT.parse, OUR_STATEMENT, sql, int16(0)),
    message(FROM_CLIENT.bind, '', OUR_STATEMENT, int16(0), int16(0), int16(0)),
    message(FROM_CLIENT.execute, '', 0),
    close,
  ])
  return Buffer.concat([close, ...steps])
}
