import type { Socket } from 'node:net'
import { acceptTls } from './accept-tls.js'
import { HandshakeReader } from './handshake-reader.js'
import {
  AUTHENTICATION,
  FROM_CLIENT,
  FROM_SERVER,
  message,
  REQUEST,
  SQLSTATE,
  stringsIn,
  WireError,
} from './messages.js'

const PROTOCOL_MAJOR = 3
/** The first byte from a client with `sslnegotiation=direct`. No packet is long enough to begin with it. */
const TLS_HANDSHAKE = 0x16
const ASK_FOR_PASSWORD = message(FROM_SERVER.authentication, AUTHENTICATION.cleartext)

/** What a client says in order to log in. */
export interface Startup {
  /** The protocol's version: its major number in the high 16 bits. */
  readonly version: number
  readonly user: string
  readonly database: string
  readonly password: string
  /** All its start-up parameters, as names and values in turn. */
  readonly parameters: readonly string[]
  readonly replication: boolean
}

/**
 * Reads a new client's login, or the process id and key of its CancelRequest. If the client turns to TLS, `onTls` is
 * given the socket to use from then on. One that only prefers TLS asks in the same words, so it gets TLS too.
 *
 * The password is asked for in clear. It crosses only the loopback interface, the gateway needs it in order to
 * log in for a client that is not a lease's, and SCRAM would cost each new client several milliseconds.
 */
export async function readStartup(
  client: Socket,
  onTls: (secured: Socket) => void,
): Promise<Startup | { readonly cancel: Buffer }> {
  let reader = new HandshakeReader(client)
  const unanswered = new Set<number>([REQUEST.ssl, REQUEST.gss])
  const secure = async (how: { direct: boolean }): Promise<void> => {
    unanswered.clear()
    client = await acceptTls(client, reader, how)
    reader = new HandshakeReader(client)
    onTls(client)
  }
  try {
    if ((await reader.peek(1))[0] === TLS_HANDSHAKE) await secure({ direct: true })
    for (;;) {
      const body = await reader.packet()
      const version = body.length < 4 ? 0 : body.readInt32BE()
      if (version === REQUEST.cancel) return { cancel: body.subarray(4) }
      if (unanswered.delete(version)) {
        if (version === REQUEST.ssl) await secure({ direct: false })
        else client.write('N')
        continue
      }
      const login = parseLogin(version, body.subarray(4))
      client.write(ASK_FOR_PASSWORD)
      const answer = await reader.message()
      if (answer.type !== FROM_CLIENT.password) throw violation('expected a password')
      return { ...login, password: stringsIn(answer.body, 1)[0] ?? '' }
    }
  } finally {
    reader.finish()
  }
}

function parseLogin(version: number, body: Buffer): Omit<Startup, 'password'> {
  if (version >> 16 !== PROTOCOL_MAJOR) throw violation('unsupported frontend protocol')
  const parameters = stringsIn(body)
  if (parameters.pop() !== '' || parameters.length % 2 > 0) throw violation('invalid start-up packet layout')
  // Of two with one name, PostgreSQL takes the last.
  const parameter = (name: string): string | undefined =>
    parameters.findLast((_, index) => index % 2 === 1 && parameters[index - 1] === name)
  const user = parameter('user')
  if (!user) throw violation('no user name in the start-up packet')
  const replication = !/^(false|off|no|0)$/i.test(parameter('replication') ?? 'off')
  return { version, user, database: parameter('database') || user, parameters, replication }
}

function violation(text: string): WireError {
  return WireError.fatal(SQLSTATE.protocolViolation, text)
}
