import { Socket } from 'node:net'

const PROTOCOL_MAJOR_VERSION = 3
const QUERY = 0x51
const PARSE = 0x50

export interface Sighting {
  readonly socket: Socket
  /** The parameters of the start-up message. They are unknown if the client connected before the watch began. */
  readonly login?: Readonly<Record<string, string>>
}

/**
 * Reports each socket of this process that speaks to PostgreSQL, once. Returns a function that ends the watch.
 *
 * It looks at what is written, and not at `connect`, because only the start-up message names the database. That
 * also covers TLS, and every driver that is written in JavaScript.
 */
export function watchSockets(report: (sighting: Sighting) => void): () => void {
  const seen = new WeakSet<Socket>()
  const { write } = Socket.prototype
  let watching = true

  function watchedWrite(this: Socket, ...args: unknown[]): boolean {
    const [chunk] = args
    if (watching && !seen.has(this) && Buffer.isBuffer(chunk) && chunk.length > 5) {
      const login = loginOf(chunk)
      if (login || isStatement(chunk)) {
        seen.add(this)
        report({ socket: this, login })
      }
    }
    return Reflect.apply(write, this, args)
  }

  Socket.prototype.write = watchedWrite
  return () => {
    watching = false
    if (Socket.prototype.write === watchedWrite) Socket.prototype.write = write
  }
}

/** A start-up message is its length, the protocol's version, and names and values that each end with a zero. */
function loginOf(chunk: Buffer): Record<string, string> | undefined {
  if (chunk.readInt32BE(0) !== chunk.length || chunk.readInt16BE(4) !== PROTOCOL_MAJOR_VERSION)
    return undefined
  const pairs = [...chunk.toString('utf8', 8).matchAll(/([^\0]+)\0([^\0]*)\0/g)]
  const login = Object.fromEntries(pairs.map(([, name, value]) => [name, value]))
  return 'user' in login ? login : undefined
}

function isStatement(chunk: Buffer): boolean {
  return (chunk[0] === QUERY || chunk[0] === PARSE) && chunk.readUInt32BE(1) < chunk.length
}
