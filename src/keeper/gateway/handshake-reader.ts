import type { Socket } from 'node:net'
import { SQLSTATE, WireError } from './messages.js'

/** PostgreSQL's own limit for a password. Nothing else before a login is complete is nearly as long. */
const LONGEST_MESSAGE_BYTES = 65_535

/** Reads a connection's first messages one at a time, and then hands the socket back with the rest unread. */
export class HandshakeReader {
  readonly #socket: Socket
  #buffered: Buffer = Buffer.alloc(0)
  #wake?: () => void

  constructor(socket: Socket) {
    this.#socket = socket.on('data', this.#onData).on('end', this.#onChange).on('close', this.#onChange)
  }

  async bytes(count: number): Promise<Buffer> {
    const bytes = await this.peek(count)
    this.#buffered = this.#buffered.subarray(count)
    return bytes
  }

  /** The next bytes, which stay unread. */
  async peek(count: number): Promise<Buffer> {
    while (this.#buffered.length < count) {
      const socket = this.#socket
      if (socket.destroyed || socket.readableEnded)
        throw socket.errored ?? new Error('the connection was closed')
      socket.resume()
      await new Promise<void>(resolve => (this.#wake = resolve))
    }
    return this.#buffered.subarray(0, count)
  }

  /** The body of a packet that has a length but no type. */
  async packet(): Promise<Buffer> {
    const length = (await this.bytes(4)).readInt32BE()
    if (length >= 4 && length <= LONGEST_MESSAGE_BYTES) return this.bytes(length - 4)
    throw WireError.fatal(SQLSTATE.protocolViolation, 'invalid length of a start-up message')
  }

  async message(): Promise<{ type: number; body: Buffer }> {
    return { type: (await this.bytes(1)).readUInt8(), body: await this.packet() }
  }

  /** Leaves the socket paused. */
  finish(): void {
    this.#socket.pause().off('data', this.#onData).off('end', this.#onChange).off('close', this.#onChange)
    if (this.#buffered.length > 0 && !this.#socket.readableEnded) this.#socket.unshift(this.#buffered)
    this.#buffered = Buffer.alloc(0)
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#buffered = this.#buffered.length === 0 ? chunk : Buffer.concat([this.#buffered, chunk])
    if (this.#buffered.length > LONGEST_MESSAGE_BYTES) this.#socket.pause()
    this.#onChange()
  }

  readonly #onChange = (): void => this.#wake?.()
}
