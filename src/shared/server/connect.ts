import type { Socket } from 'node:net'
import { Client, type ClientConfig } from 'pg'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { type Address, configOf, urlWithoutPassword } from '../config/address.js'
import { poll, surelyLater, within } from '../support/time.js'
import { withoutPgVariables } from '../support/without-pg-variables.js'
import { adviceOnCertificate } from './certificate-advice.js'
import { checkingLogin } from './login-check.js'
import { PREFIX } from './names.js'
import { requireDatabase } from './require-database.js'

const TOO_MANY_CONNECTIONS = '53300'
const STARTING_UP = '57P03'
const PATIENCE_MS = 30_000
const GOODBYE_MS = 1000

export function socketOf(client: Client): Socket {
  return client.connection.stream as Socket
}

/** Connects a client, waiting its turn while the server is full or starting. Its socket starts unreferenced. */
export async function connect(address: Address, extra: ClientConfig = {}, ms = PATIENCE_MS): Promise<Client> {
  let failure: unknown
  const client = await poll(PATIENCE_MS, async () => {
    const client = newClient(address, extra)
    try {
      await within(ms, 'an answer', client.connect())
      if (address.database.startsWith(PREFIX)) await requireDatabase(client, address.database)
      socketOf(client).unref()
      return client
    } catch (error) {
      socketOf(client).destroy()
      failure = error
      if (codeOf(error) === TOO_MANY_CONNECTIONS || codeOf(error) === STARTING_UP) return undefined
      throw codeOf(error) === 'UNSUPPORTED_SERVER' ? error : cannotConnect(address, error)
    }
  })
  if (!client) throw cannotConnect(address, failure)
  return client
}

/** Resolves once the backend has gone, since PostgreSQL closes the socket last. Never rejects. */
export async function disconnect(client: Client): Promise<void> {
  // The timer also holds the process open: a late `drain` may yet unreference the socket.
  const cancel = surelyLater(GOODBYE_MS, () => socketOf(client).destroy())
  await client.end().finally(cancel)
}

function newClient(address: Address, extra: ClientConfig): Client {
  // Given no password at all, pg would look in ~/.pgpass.
  const password = (): string => address.password ?? ''
  const client = withoutPgVariables(
    () => new Client({ ...configOf(address), keepAlive: true, password, ...extra }),
  )
  client.on('error', () => {})
  return checkingLogin(client, address.query)
}

function cannotConnect(address: Address, cause: unknown): PgtestError {
  const advice =
    codeOf(cause) === TOO_MANY_CONNECTIONS
      ? 'Lower max, or raise max_connections.'
      : adviceOnCertificate(messageOf(cause))
  const reason = /must be a non-empty string/.test(messageOf(cause))
    ? 'the server wants a password, and none was given'
    : messageOf(cause).replace(/\.$/, '')
  const message = `Cannot connect to ${urlWithoutPassword(address)}: ${reason}. ${advice ?? ''}`.trimEnd()
  return new PgtestError('CONNECTION_FAILED', message, cause)
}
