import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls, type TLSSocket } from 'node:tls'
import { type Address, tlsOptionsOf } from '../../shared/config/address.js'
import { LoginCheck, type LoginDemands } from '../../shared/server/login-check.js'
import { within } from '../../shared/support/time.js'
import type { Startup } from './client-startup.js'
import { HandshakeReader } from './handshake-reader.js'
import {
  AUTHENTICATION,
  FROM_CLIENT,
  FROM_SERVER,
  message,
  packet,
  REQUEST,
  stringsIn,
  WireError,
} from './messages.js'
import { Scram } from './scram.js'

const LOGIN_MS = 30_000

/** A connection on which the server is ready for a first query. Its socket is paused. */
export interface LoggedIn {
  readonly socket: Socket
  /** Whether the server checked the password, as opposed to trusting the keeper's address or account. */
  readonly passwordChecked: boolean
  /** What the server said up to and including AuthenticationOk, less the exchange of passwords. */
  readonly preamble: Buffer
  /** The last ParameterStatus message for each parameter. */
  readonly parameters: Map<string, Buffer>
  /** The process id and secret key, as a CancelRequest needs them. */
  readonly cancelKey: Buffer
}

/** Logs in to the server with a client's own start-up parameters. The server's refusal is a WireError. */
export async function logIn(server: Address, startup: Startup): Promise<LoggedIn> {
  const plain = dial(server)
  try {
    const loggedIn = secure(plain, server).then(socket => authenticate(socket, startup, server.query))
    return await within(LOGIN_MS, 'the server to accept a login', loggedIn)
  } catch (error) {
    plain.destroy()
    throw error
  }
}

/** What tells a client that it has logged in. */
export function greeting({ preamble, parameters }: LoggedIn, cancelKey: Buffer): Buffer {
  const ready = message(FROM_SERVER.ready, Buffer.from('I'))
  return Buffer.concat([preamble, ...parameters.values(), message(FROM_SERVER.backendKey, cancelKey), ready])
}

/** Resolves when the server has acted on it. Never rejects. */
export function sendCancel(server: Address, cancelKey: Buffer): Promise<void> {
  const socket = dial(server).setTimeout(LOGIN_MS, () => socket.destroy())
  socket.resume().write(packet(REQUEST.cancel, cancelKey))
  return new Promise(resolve => socket.on('close', () => resolve()))
}

function dial({ host, port }: Address): Socket {
  const target = host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port }
  return connect({ ...target, noDelay: true, keepAlive: true }).on('error', () => {})
}

async function secure(socket: Socket, server: Address): Promise<Socket> {
  const { host, query } = server
  const options = tlsOptionsOf(server)
  if (!options) return socket
  const direct = query.sslnegotiation === 'direct'
  if (!direct) {
    const reader = new HandshakeReader(socket)
    socket.write(packet(REQUEST.ssl))
    if ((await reader.bytes(1)).toString() !== 'S') throw new Error('the server does not support SSL')
    reader.finish()
  }
  const secured = connectTls({
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    ALPNProtocols: direct ? ['postgresql'] : undefined,
    ...(options === true ? {} : options),
  }).on('error', () => {})
  await once(secured, 'secureConnect')
  return secured
}

async function authenticate(socket: Socket, startup: Startup, demands: LoginDemands): Promise<LoggedIn> {
  const reader = new HandshakeReader(socket)
  const check = new LoginCheck(demands)
  const scram = new Scram(
    startup.password,
    demands.channel_binding === 'require' ? (socket as TLSSocket) : undefined,
  )
  const preamble: Buffer[] = []
  const parameters = new Map<string, Buffer>()
  let cancelKey: Buffer = Buffer.alloc(8)
  let passwordChecked = false
  socket.write(packet(startup.version, ...startup.parameters, ''))
  for (;;) {
    const { type, body } = await reader.message()
    if (type === FROM_SERVER.error) throw WireError.fromBody(body)
    if (type === FROM_SERVER.ready) break
    if (type === FROM_SERVER.backendKey) cancelKey = body
    else if (type === FROM_SERVER.parameterStatus)
      parameters.set(String(stringsIn(body, 1)), message(type, body))
    else if (type !== FROM_SERVER.authentication || body.readInt32BE() === AUTHENTICATION.ok) {
      preamble.push(message(type, body))
    } else {
      passwordChecked = true
      const fields = await answerChallenge(body, startup, scram, check)
      if (fields) socket.write(message(FROM_CLIENT.password, ...fields))
    }
  }
  check.serverAccepts()
  reader.finish()
  return { socket, passwordChecked, preamble: Buffer.concat(preamble), parameters, cancelKey }
}

async function answerChallenge(
  body: Buffer,
  { user, password }: Startup,
  scram: Scram,
  check: LoginCheck,
): Promise<(string | number | Buffer)[] | undefined> {
  const challenge = body.subarray(4)
  switch (body.readInt32BE()) {
    case AUTHENTICATION.cleartext:
      check.serverAsks('password')
      return [password]
    case AUTHENTICATION.md5:
      check.serverAsks('md5')
      return [`md5${md5(Buffer.concat([Buffer.from(md5(password + user)), challenge]))}`]
    case AUTHENTICATION.sasl:
      check.serverAsks('scram-sha-256', stringsIn(challenge))
      return [scram.mechanism, scram.first().length, scram.first()]
    case AUTHENTICATION.saslContinue:
      return [await scram.answer(challenge.toString())]
    case AUTHENTICATION.saslFinal:
      scram.verify(challenge.toString())
      return void check.scramEnded()
    default:
      throw new Error('the server asks for a kind of login other than a password')
  }
}

function md5(data: string | Buffer): string {
  return createHash('md5').update(data).digest('hex')
}
