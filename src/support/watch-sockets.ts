import { Socket } from 'node:net'

const PROTOCOL_MAJOR_VERSION = 3
/** The major "version" of a request for TLS or GSS, after which a login may follow on the same socket. */
const REQUEST = 1234
const HEAD_BYTES = 8
const LONGEST_LOGIN_BYTES = 10_000
/** Query, Parse and Bind. */
const STARTS_STATEMENT = 'QPB'
const CLIENT_MESSAGES = 'QPBDECHS'
/** Under Jest, a socket can outlast the test file whose watch saw it log in. */
const LOGIN = Symbol.for('pgtest-supervisor.login')

type Login = Readonly<Record<string, string>>

export interface Sighting {
  readonly socket: Socket
  /** The parameters of the start-up message. They are unknown if the client connected before the watch began. */
  readonly login?: Login
}

/**
 * Reports each login to PostgreSQL by a socket of this process, and each statement of a socket whose login it has
 * missed. If `report` returns an error, that is not sent, and the socket fails with the error. Returns a function that
 * ends the watch.
 *
 * It looks at what is written, and not at `connect`, because only the start-up message names the database. That
 * also covers TLS, Unix sockets, and every driver that is written in JavaScript.
 */
export function watchSockets(report: (sighting: Sighting) => unknown): () => void {
  /** What each socket has sent, for as long as that may be the start of a login. */
  const heads = new WeakMap<Socket, Buffer | 'known' | 'missed'>()
  const { write } = Socket.prototype
  let watching = true

  function sight(socket: Socket, chunk: Buffer): Sighting | undefined {
    const before = heads.get(socket) ?? (socket.bytesWritten > 0 ? 'missed' : undefined)
    if (before === 'known') return undefined
    if (before === 'missed') {
      // A client may have asked for TLS, and been refused, before the watch began.
      const login = isWholeLogin(chunk) ? loginOf(chunk) : undefined
      heads.set(socket, login || LOGIN in socket ? 'known' : 'missed')
      return login || (!(LOGIN in socket) && isStatement(chunk)) ? { socket, login } : undefined
    }
    const head = before ? Buffer.concat([before, chunk]) : chunk
    const login = isWholeLogin(head) ? loginOf(head) : undefined
    heads.set(socket, login ? 'known' : stillUndecided(head))
    return login && { socket, login }
  }

  function watchedWrite(this: Socket, ...args: unknown[]): boolean {
    const [chunk] = args
    const sighting =
      watching &&
      ArrayBuffer.isView(chunk) &&
      sight(this, Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength))
    if (sighting) {
      if (sighting.login) Reflect.set(this, LOGIN, true)
      const refusal = report(sighting)
      if (refusal instanceof Error) return !this.destroy(refusal)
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
function isWholeLogin(head: Buffer): boolean {
  return isStartOfLogin(head) && head.length >= head.readInt32BE(0)
}

function isStartOfLogin(head: Buffer): boolean {
  return (
    head.length >= HEAD_BYTES &&
    head.readUInt32BE(0) <= LONGEST_LOGIN_BYTES &&
    head.readInt16BE(4) === PROTOCOL_MAJOR_VERSION
  )
}

function stillUndecided(head: Buffer): Buffer | 'known' {
  if (head.length === HEAD_BYTES && head.readInt16BE(4) === REQUEST) return Buffer.alloc(0)
  return head.length < HEAD_BYTES || (isStartOfLogin(head) && !isWholeLogin(head))
    ? Buffer.from(head)
    : 'known'
}

function loginOf(head: Buffer): Login | undefined {
  const pairs = [...head.toString('utf8', HEAD_BYTES, head.readInt32BE(0)).matchAll(/([^\0]+)\0([^\0]*)\0/g)]
  const login = Object.fromEntries(pairs.map(([, name, value]) => [name, value]))
  return 'user' in login ? login : undefined
}

/** Whether the chunk is exactly a series of a client's messages, which no other protocol's is likely to be. */
function isStatement(chunk: Buffer): boolean {
  const isOneOf = (types: string, at: number): boolean => types.includes(String.fromCharCode(chunk[at] ?? 0))
  let at = 0
  if (!isOneOf(STARTS_STATEMENT, at)) return false
  while (at + 5 <= chunk.length && isOneOf(CLIENT_MESSAGES, at)) at += 1 + chunk.readUInt32BE(at + 1)
  return at === chunk.length
}
