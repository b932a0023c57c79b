// Recognises PostgreSQL's protocol in what a socket writes. Only the start-up message names the database, so watching
// `connect` would not do. Watching writes also covers TLS, Unix sockets, and every driver that is written in JavaScript.
import type { Socket } from 'node:net'
import { isOurLogin } from '../../shared/server/names.js'

const PROTOCOL_MAJOR_VERSION = 3
/** The major "version" of a request for TLS or GSS, after which a login may follow on the same socket. */
const REQUEST = 1234
const HEAD_BYTES = 8
const LONGEST_LOGIN_BYTES = 10_000
/** Query, Parse and Bind. */
const STARTS_STATEMENT = 'QPB'
const CLIENT_MESSAGES = 'QPBDECHS'
/** The progress is kept on the socket, since a socket can outlast the guard that saw it log in. */
const PROGRESS = Symbol.for('pgtest-supervisor.login-progress')

/** The parameters of a start-up message. */
export type Login = Readonly<Record<string, string>>

/** The login of a connection that is not ours, or `'missed'` if the socket was in use before any guard began. */
type Foreign = { readonly login: Login } | 'missed'

/**
 * How far a socket has come. A Buffer is what it has sent, while that may still be the start of a login. A socket is
 * `harmless` when it has logged in to a database of ours, or speaks another protocol.
 */
type Progress = Buffer | 'harmless' | Foreign

/**
 * Call it with each chunk that a socket is about to write. If the chunk logs in to a database that is not ours, it
 * returns that login. It does so again for each statement on that connection, which a stricter guard may yet refuse.
 */
export function readLogin(socket: Socket, chunk: Buffer): Login | 'missed' | undefined {
  const marked = socket as Socket & { [PROGRESS]?: Progress }
  const before = marked[PROGRESS] ?? (socket.bytesWritten > 0 ? 'missed' : Buffer.alloc(0))
  if (before === 'harmless') return undefined
  const isStart = Buffer.isBuffer(before)
  const head = isStart ? Buffer.concat([before, chunk]) : chunk
  // Even a missed socket may log in now: it may have asked for TLS, and been refused, before the guard began.
  const login = loginIn(head)
  if (login) {
    marked[PROGRESS] = isOurLogin(login) ? 'harmless' : { login }
    return isOurLogin(login) ? undefined : login
  }
  marked[PROGRESS] = isStart ? progressAfter(head) : before
  if (isStart || !isStatement(chunk)) return undefined
  return before === 'missed' ? before : before.login
}

/** Whether the chunk asks the server for TLS or GSS. */
export function asksForEncryption(chunk: Buffer): boolean {
  return chunk.length === HEAD_BYTES && chunk.readInt16BE(4) === REQUEST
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

function progressAfter(head: Buffer): Progress {
  if (asksForEncryption(head)) return Buffer.alloc(0)
  const isUnfinished = head.length < HEAD_BYTES || (isStartOfLogin(head) && !isWholeLogin(head))
  return isUnfinished ? Buffer.from(head) : 'harmless'
}

/** The login that these first bytes of a connection hold, if they hold a whole one. */
export function loginIn(head: Buffer): Login | undefined {
  if (!isWholeLogin(head)) return undefined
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
