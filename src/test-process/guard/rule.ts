// The one answer to "whose database is this?". A rule is plain data, so that a child process can be given it.
import type { OtherDatabasesPolicy } from '../../shared/config/options.js'
import { type DatabaseUrl, describeDatabase, serverOf } from '../../shared/config/redirect/database-url.js'
import { MAINTENANCE_DATABASES } from '../../shared/server/names.js'

/** A database's address, without any secret. */
export type Place = Pick<DatabaseUrl, 'host' | 'port' | 'user' | 'database'>

export interface Rule {
  readonly policy: OtherDatabasesPolicy
  /** What is being guarded, for messages. */
  readonly during: 'tests' | 'migration'
  /** The developer's own databases: what `DATABASE_URL` named before we changed it. */
  readonly originals: readonly Place[]
  /** The addresses of the tests' server, direct and by the gateway. Undefined until there is a lease. */
  readonly servers?: readonly Place[]
  /** Those of the addresses that are a gateway's. */
  readonly gateways?: readonly Place[]
  /** Whether that server is the embedded one, which holds no database of the developer's. */
  readonly embedded?: boolean
}

/** An attempt to use a database that is not ours by its name. */
export interface Attempt {
  /** It is unknown if the connection was opened before the guard began. */
  readonly database?: string
  /** The server's address and its name. A Unix socket has neither, and no port. */
  readonly hosts: readonly string[]
  readonly port?: number
  readonly localPort?: number
}

/** A database that the guarded code should not use. */
export interface OtherDatabase {
  /** Its name and address, for a message. */
  readonly description: string
  /** `developer`: it is one of the rule's originals. `tests`: it is on the tests' server, but we did not make it. */
  readonly whose: 'developer' | 'tests' | 'unknown'
}

/** Undefined if the attempt is harmless. */
export function judge(rule: Rule, attempt: Attempt): OtherDatabase | undefined {
  const { originals, servers = [] } = rule
  const { database, hosts, port } = attempt
  const isReached = (place: Place): boolean => leadsTo(attempt, place)
  const isOnTestsServer = servers.some(isReached)

  if (database === undefined) {
    const original = originals.find(isReached)
    if (original) return { description: describeDatabase(original), whose: 'developer' }
    // It may be an earlier lease's connection. That is too little for a warning, but enough for a refusal.
    if (rule.policy !== 'refuse' || !rule.servers || (rule.embedded && isOnTestsServer)) return undefined
    return { description: `a database on ${hosts[0] ?? 'a Unix socket'}`, whose: 'unknown' }
  }

  const namesakes = originals.filter(original => original.database === database)
  // The gateway has a port of its own, but leads to the same server.
  const isBehindGateway = (original: Place): boolean =>
    isOnTestsServer && servers.some(server => serverOf(server) === serverOf(original))
  const original = namesakes.find(one => isReached(one) || isBehindGateway(one))
  if (original) return { description: describeDatabase(original), whose: 'developer' }
  if (MAINTENANCE_DATABASES.includes(database) && (isOnTestsServer || !rule.servers)) return undefined
  return {
    description: `"${database}"${port ? ` on ${hosts.at(-1)}:${port}` : ''}`,
    whose: isOnTestsServer && rule.embedded ? 'tests' : 'unknown',
  }
}

export function leadsTo({ hosts, port }: Attempt, place: Place): boolean {
  if (port === undefined) return place.host === '' || place.host.startsWith('/')
  return hosts.some(host => serverOf({ ...place, host, port: String(port) }) === serverOf(place))
}

export function placeOf({
  host,
  port,
  user,
  database,
}: Omit<Place, 'port'> & { port: string | number }): Place {
  return { host, port: String(port), user, database }
}
