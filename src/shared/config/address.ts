import type { PeerCertificate } from 'node:tls'
import { inspect } from 'node:util'
import type { ClientConfig } from 'pg'

/** One database on one server, and how to log in to it. */
export interface Address {
  readonly host: string
  readonly port: number
  readonly user: string
  readonly password?: string
  readonly database: string
  /** A URL's other options, as written: `sslmode`, `options`, `application_name`... */
  readonly query: Readonly<Record<string, string>>
  /** The same options as `pg` takes them. */
  readonly driver: ClientConfig
  /** The SHA-256 fingerprint of a certificate that the user's own TLS check has accepted. It replaces that check. */
  readonly acceptedCertificate?: string
}

export const MASK = '***'

const VARIABLE_OF_OPTION: Readonly<Record<string, string>> = {
  application_name: 'PGAPPNAME',
  channel_binding: 'PGCHANNELBINDING',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  options: 'PGOPTIONS',
  replication: 'PGREPLICATION',
  require_auth: 'PGREQUIREAUTH',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslmode: 'PGSSLMODE',
  sslnegotiation: 'PGSSLNEGOTIATION',
  sslrootcert: 'PGSSLROOTCERT',
}

/** As `encodeURIComponent`, but also safe between single quotes in a shell command. */
export function encode(text: string): string {
  return encodeURIComponent(text).replaceAll("'", '%27')
}

export function urlOf({ host, port, user, password, database, query, driver }: Address): string {
  const socket = host.startsWith('/')
  const login = encode(user) + (password ? `:${encode(password)}` : '')
  const hostname = socket ? 'localhost' : host.includes(':') ? `[${host}]` : host
  const options = Object.entries({
    ...(driver.ssl ? {} : overridesOfShell()),
    ...query,
    ...(socket ? { host } : {}),
  })
    .map(([key, value]) => `${encode(key)}=${encode(value)}`)
    .join('&')
  return `postgres://${login}@${hostname}:${port}/${encode(database)}${options && `?${options}`}`
}

/** Drivers take what a URL leaves out from the PG* variables, and would then ask for TLS where there is none. */
function overridesOfShell(): Record<string, string> {
  const { PGSSLMODE = 'disable', PGSSLNEGOTIATION = 'postgres' } = process.env
  return {
    ...(PGSSLMODE === 'disable' ? {} : { sslmode: 'disable' }),
    ...(PGSSLNEGOTIATION === 'postgres' ? {} : { sslnegotiation: 'postgres' }),
  }
}

/** The same address, with sessions that start with a setting. `value` has no spaces. */
export function withSetting(address: Address, name: string, value: string): Address {
  const options = `${address.query.options ?? ''} -c ${name}=${value}`.trim()
  return { ...address, query: { ...address.query, options }, driver: { ...address.driver, options } }
}

/**
 * The same address, for clients that others construct. They fall back on PGOPTIONS and PGREPLICATION for
 * whatever is missing or empty, so each of those that is set gets a value that changes nothing.
 */
export function ignoringShell(address: Address): Address {
  const { PGOPTIONS, PGREPLICATION } = process.env
  const plain = PGOPTIONS ? withSetting(address, 'client_encoding', 'UTF8') : address
  if (!PGREPLICATION) return plain
  const off = { replication: 'false' }
  return { ...plain, query: { ...plain.query, ...off }, driver: { ...plain.driver, ...off } }
}

/** The same database through the gateway, which needs no TLS and has passwords of its own. */
export function throughGateway(address: Address, port: number, password: string): Address {
  const withoutTls = <T extends object>(options: T): T =>
    Object.fromEntries(
      Object.entries(options).filter(([name]) => !/ssl|channel_?binding|require_auth|libpq/i.test(name)),
    ) as T
  return {
    ...address,
    host: '127.0.0.1',
    port,
    password,
    query: withoutTls(address.query),
    driver: withoutTls(address.driver),
  }
}

/** `public` is left off the path, or an unqualified DROP TABLE IF EXISTS could find somebody's table there. */
export function inSchema(address: Address, schema: string): Address {
  const name = { application_name: schema }
  // Prisma, postgres.js, pgx and JDBC let one of these outrank `options`, so none may go on naming `public`.
  const naming = ['schema', 'search_path', 'currentSchema'].filter(key => key in address.query)
  const query = { ...address.query, ...Object.fromEntries(naming.map(key => [key, schema])), ...name }
  const named = { ...address, query, driver: { ...address.driver, ...name } }
  return withSetting(named, 'search_path', schema)
}

/** For messages. */
export function urlWithoutPassword(address: Address): string {
  const { sslpassword: _, ...query } = address.query
  return urlOf({ ...address, password: undefined, query })
}

/** A copy of the `ssl` option, since pg changes the object that it is given: it hides `key` from spreading and JSON. */
export function tlsOptionsOf({ driver: { ssl = false }, acceptedCertificate }: Address): ClientConfig['ssl'] {
  if (typeof ssl !== 'object') return ssl
  const options = { ...ssl, ...(ssl.key && { key: ssl.key }) }
  if (acceptedCertificate === undefined) return options
  const changed = "the server's certificate has changed since this run began"
  const checkServerIdentity = (_host: string, { fingerprint256 }: PeerCertificate): Error | undefined =>
    fingerprint256 === acceptedCertificate ? undefined : new Error(changed)
  return { ...options, checkServerIdentity }
}

export function configOf(address: Address): ClientConfig {
  const { host, port, user, password, database, driver } = address
  // These are always set, or pg would take them from PGSSLMODE and PGSSLNEGOTIATION.
  const config = {
    sslnegotiation: 'postgres' as const,
    ...driver,
    ssl: tlsOptionsOf(address),
    host,
    port,
    user,
    password,
    database,
  }
  return shownAs(config, () => ({ password: password && MASK, ssl: Boolean(config.ssl) }))
}

export function envOf(address: Address): Record<string, string> {
  const env: Record<string, string> = {
    DATABASE_URL: urlOf(address),
    PGHOST: address.host,
    PGPORT: String(address.port),
    PGUSER: address.user,
    PGPASSWORD: address.password ?? '',
    PGDATABASE: address.database,
  }
  for (const [option, variable] of Object.entries(VARIABLE_OF_OPTION)) {
    const value = address.query[option] ?? (address.driver.ssl ? undefined : overridesOfShell()[option])
    if (value !== undefined) env[variable] = value
  }
  // `no-verify` is pg's own word; libpq calls it `require`.
  if (env.PGSSLMODE === 'no-verify') env.PGSSLMODE = 'require'
  env.PGSSLMODE ??= address.driver.ssl ? 'require' : 'disable'
  return shownAs(env, () => ({ DATABASE_URL: urlWithoutPassword(address), PGPASSWORD: MASK }))
}

/** Keeps secrets out of `console.log`, though the object can still be spread and handed to a driver. */
function shownAs<T extends object>(value: T, masked: () => object): T {
  return Object.defineProperty(value, inspect.custom, { value: () => ({ ...value, ...masked() }) })
}
