import { SQLSTATE, WireError } from './messages.js'

const HEADER_BYTES = 5
const EMPTY = Buffer.alloc(0)

export interface FrameReader {
  /** Whether to collect the body of a message. Others cost no memory, however long they are. */
  wants(type: number, bodyBytes: number): boolean
  /** Called when a message is complete. Returning true stops `push` after it. */
  read(type: number, body: Buffer | undefined): boolean
}

/** Finds the messages in one direction of a connection, wherever its chunks begin and end. */
export class Framer {
  readonly #reader: FrameReader
  readonly #header = Buffer.alloc(HEADER_BYTES)
  #headerBytes = 0
  #missingBytes = 0
  #body?: Buffer[]

  constructor(reader: FrameReader) {
    this.#reader = reader
  }

  /** Whether the bytes so far end with a whole message. */
  get betweenMessages(): boolean {
    return this.#headerBytes === 0
  }

  /** Returns how many bytes it has read: all, unless the reader stopped it. Throws on an impossible length. */
  push(chunk: Buffer): number {
    const header = this.#header
    let offset = 0
    while (offset < chunk.length) {
      if (this.#headerBytes < HEADER_BYTES) {
        while (this.#headerBytes < HEADER_BYTES && offset < chunk.length) {
          header[this.#headerBytes++] = chunk[offset++] as number
        }
        if (this.#headerBytes < HEADER_BYTES) break
        this.#missingBytes = header.readInt32BE(1) - 4
        if (this.#missingBytes < 0)
          throw WireError.fatal(SQLSTATE.protocolViolation, 'invalid message length')
        this.#body = this.#reader.wants(header[0] as number, this.#missingBytes) ? [] : undefined
      }
      const taken = Math.min(this.#missingBytes, chunk.length - offset)
      if (taken > 0) this.#body?.push(chunk.subarray(offset, offset + taken))
      offset += taken
      this.#missingBytes -= taken
      if (this.#missingBytes > 0) break
      const parts = this.#body
      this.#headerBytes = 0
      this.#body = undefined
      const body = parts && (parts.length > 1 ? Buffer.concat(parts) : (parts[0] ?? EMPTY))
      if (this.#reader.read(header[0] as number, body)) break
    }
    return offset
  }
}
