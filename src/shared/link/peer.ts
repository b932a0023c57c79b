import type { Socket } from 'node:net'
import { codeOf, messageOf, PgtestError, type PgtestErrorCode } from '../../errors.js'
import { later } from '../support/time.js'

type Method = (...args: never[]) => unknown
type Requests<T> = { [Name in keyof T]: Method }

/** Answers to each request, which may be asynchronous. */
export type Handlers<T extends Requests<T>> = {
  [Name in keyof T]: (...args: Parameters<T[Name]>) => ReturnType<T[Name]> | Promise<ReturnType<T[Name]>>
}

interface SentError {
  readonly code?: PgtestErrorCode
  readonly message: string
  /** The driver's error, as its plain properties. */
  readonly cause?: { readonly message: string }
}

/** A request without an id wants no answer. */
type Line =
  | { readonly id?: number; readonly name: string; readonly args: never[] }
  | { readonly id: number; readonly name?: undefined; readonly result?: unknown; readonly error?: SentError }

/** One end of a socket on which both sides make requests, as lines of JSON. */
export class Peer<Theirs extends Requests<Theirs>, Ours extends Requests<Ours>> {
  readonly closed: Promise<void>
  readonly #socket: Socket
  readonly #handlers: Handlers<Ours>
  readonly #lost: () => Error
  readonly #unanswered = new Map<number, { resolve(result: never): void; reject(error: unknown): void }>()
  #lastId = 0
  #unsent = ''

  /** It holds the process open only while it waits for an answer. `lost` is the error for a socket that has closed. */
  constructor(
    socket: Socket,
    nextLine: () => Promise<string | undefined>,
    handlers: Handlers<Ours>,
    lost: () => Error,
  ) {
    this.#socket = socket.setNoDelay().unref()
    this.#handlers = handlers
    this.#lost = lost
    this.closed = this.#listen(nextLine)
  }

  /** Set once the socket has closed. */
  get failure(): Error | undefined {
    return this.#socket.destroyed ? this.#lost() : undefined
  }

  call<Name extends keyof Theirs>(
    name: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<ReturnType<Theirs[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure
      this.#send({ id: ++this.#lastId, name: name as string, args })
      this.#unanswered.set(this.#lastId, { resolve, reject })
      this.#socket.ref()
    })
  }

  /** A request whose answer does not matter. It waits a moment for the next line, since each write wakes the other side. */
  tell<Name extends keyof Theirs>(name: Name, ...args: Parameters<Theirs[Name]>): void {
    if (this.#unsent === '') later(0, () => this.flush())
    this.#unsent += `${JSON.stringify({ name, args })}\n`
  }

  close(): void {
    this.flush()
    this.#socket.destroy()
  }

  async #listen(nextLine: () => Promise<string | undefined>): Promise<void> {
    try {
      for (let text = await nextLine(); text !== undefined; text = await nextLine())
        this.#receive(JSON.parse(text, text.includes('"Buffer"') ? reviveBuffer : undefined))
    } catch {
      // A line that is not JSON was cut short, as by the other process's death. Each waiting request fails below.
      this.close()
    }
    for (const { reject } of this.#unanswered.values()) reject(this.#lost())
  }

  #receive(line: Line): void {
    if (line.name !== undefined) return void this.#answer(line.id, line.name as keyof Ours, line.args)
    const call = this.#unanswered.get(line.id)
    this.#unanswered.delete(line.id)
    if (this.#unanswered.size === 0) this.#socket.unref()
    if (line.error) call?.reject(revive(line.error))
    else call?.resolve(line.result as never)
  }

  async #answer(id: number | undefined, name: keyof Ours, args: never[]): Promise<void> {
    try {
      // JSON turns an undefined argument into null.
      const result = await (this.#handlers[name] as Method)(...(args.map(arg => arg ?? undefined) as never[]))
      if (id !== undefined) this.#send({ id, result })
    } catch (error) {
      if (id !== undefined) this.#send({ id, error: flatten(error) })
    }
  }

  #send(line: Line): void {
    this.#unsent += `${JSON.stringify(line)}\n`
    this.flush()
  }

  /** Sends at once whatever has been told. */
  flush(): void {
    if (this.#unsent !== '' && this.#socket.writable) this.#socket.write(this.#unsent)
    this.#unsent = ''
  }
}

/** TLS options may hold certificates as buffers. */
function reviveBuffer(_key: string, value: { type?: unknown; data?: unknown } | null): unknown {
  return value?.type === 'Buffer' && Array.isArray(value.data) ? Buffer.from(value.data) : value
}

function flatten(error: unknown): SentError {
  const ours = (error as Error | undefined)?.name === 'PgtestError'
  const cause: unknown = ours ? (error as Error).cause : error
  const plain = Object.entries(cause ?? {}).filter(([, value]) => ['string', 'number'].includes(typeof value))
  return {
    code: ours ? (codeOf(error) as PgtestErrorCode) : undefined,
    message: messageOf(error),
    cause: cause === undefined ? undefined : { ...Object.fromEntries(plain), message: messageOf(cause) },
  }
}

function revive({ code = 'SERVER_ERROR', message, cause }: SentError): PgtestError {
  return new PgtestError(code, message, cause && Object.assign(new Error(), cause))
}
