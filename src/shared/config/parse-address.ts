import { userInfo } from 'node:os'
import { resolve } from 'node:path'
import type { ClientConfig } from 'pg'
import { messageOf } from '../../errors.js'
import type { Address } from './address.js'
import type { ConnectionOptions } from './options.js'
import type { Problems } from './problems.js'
import { LOGIN_METHODS, methodsAllowedBy } from './require-auth.js'

const URL_PARTS = ['host', 'port', 'user', 'password', 'database', 'dbname']
const FILE_OPTIONS = ['sslcert', 'sslkey', 'sslrootcert']
const ESCAPE_ADVICE = 'Percent-encode any of @ : / ? # % in its user and password.'

/** The address of a URL or an object, with defaults for what it omits. `source` names it in problems. */
export function parseAddress(connection: unknown, source: string, problems: Problems): Address {
  if (typeof connection === 'string') return fromUrl(connection.trim(), source, problems)
  const parts = problems.object(connection, source, ['host', 'port', 'user', 'password', 'database', 'ssl'])
  for (const key of ['host', 'user', 'password', 'database']) {
    if (parts[key] !== undefined && typeof parts[key] !== 'string') {
      problems.add(`${source}: ${key} must be a string.`)
    }
  }
  const { ssl, port, ...rest }: ConnectionOptions = parts
  const sslmode = typeof ssl === 'object' && ssl?.rejectUnauthorized === false ? 'no-verify' : 'verify-full'
  const checked = { ...rest, port: problems.integer(port, `${source}: port`, 1, 65_535) }
  return ssl ? withDefaults(checked, { sslmode }, { ssl }) : withDefaults(checked, {}, {})
}

// No problem quotes the URL: a malformed one may show its password in any part.
function fromUrl(url: string, source: string, problems: Problems): Address {
  const [, afterHost] = /^postgres(?:ql)?:\/\/[^/?#]*(.*)$/s.exec(url) ?? []
  if (afterHost === undefined) {
    problems.add(`${source} must be a URL such as postgres://user:password@localhost:5432/postgres.`)
  } else if (afterHost.includes('#') || /^(\?.*|[^=]*)@/.test(afterHost)) {
    problems.add(`${source} is ambiguous. ${ESCAPE_ADVICE}`)
  } else {
    const { parse } = require('pg-connection-string') as typeof import('pg-connection-string')
    try {
      const { host, port, user, password, database, dbname, ...driver } = parse(url)
      const options = [...new URLSearchParams(afterHost.replace(/^[^?]*/, ''))]
      const parts = {
        host: host ?? undefined,
        port: problems.integer(port || undefined, `${source}: port`, 1, 65_535),
        user,
        password,
        database: (dbname as string | undefined) ?? database ?? undefined,
      }
      const query = Object.fromEntries(options.filter(([key]) => !URL_PARTS.includes(key)))
      // A tool that is given the URL may run in another folder.
      for (const key of FILE_OPTIONS) if (query[key]) query[key] = resolve(query[key])
      return withDefaults(parts, query, withLoginDemands(driver as ClientConfig, query, source, problems))
    } catch (error) {
      const isFile = 'syscall' in (error as Error)
      const advice = isFile ? `Each of ${FILE_OPTIONS.join(', ')} must name a file.` : ESCAPE_ADVICE
      problems.add(`${source} cannot be read (${messageOf(error)}). ${advice}`)
    }
  }
  return withDefaults({}, {}, {})
}

/** Checks `require_auth` and `channel_binding`, and turns the latter on in pg. */
function withLoginDemands(
  driver: ClientConfig,
  { require_auth: methods, channel_binding: binding }: Address['query'],
  source: string,
  problems: Problems,
): ClientConfig {
  if (methods && !methodsAllowedBy(methods)) {
    problems.add(
      `${source}: require_auth must list some of ${LOGIN_METHODS.join(', ')}, either all with a ! or none.`,
    )
  }
  const mode = problems.oneOf(binding || undefined, `${source}: channel_binding`, [
    'disable',
    'prefer',
    'require',
  ])
  if (mode !== 'require') return driver
  if (!driver.ssl) problems.add(`${source}: channel_binding=require needs TLS. Add sslmode=verify-full.`)
  return { ...driver, enableChannelBinding: true }
}

function withDefaults(parts: ConnectionOptions, query: Address['query'], driver: ClientConfig): Address {
  return {
    host: String(parts.host || 'localhost').replace(/^\[(.*)\]$/, '$1'),
    port: parts.port ?? 5432,
    user: parts.user || systemUser(),
    password: parts.password || undefined,
    database: parts.database || 'postgres',
    query,
    driver,
  }
}

function systemUser(): string {
  try {
    return userInfo().username
  } catch {
    // A container may run under an id that has no name.
    return process.env.USER ?? 'postgres'
  }
}
