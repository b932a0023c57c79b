import type { Socket } from 'node:net'
import type { TestDatabase } from '../client/test-database.js'
import {
  type DatabaseUrl,
  describeDatabase,
  parseDatabaseUrl,
  serverOf,
  urlsIn,
} from '../config/redirect/database-url.js'
import { PgtestError } from '../errors.js'
import { isOurLogin, isOurName, MAINTENANCE_DATABASES } from '../server/names.js'
import { say } from '../support/say.js'
import { type Sighting, watchSockets } from '../support/watch-sockets.js'
import type { OtherDatabasesPolicy } from './global-options.js'
import { ADVICE_TO_REFUSE, remedyForOldAddress } from './other-databases-advice.js'

const RULE = '!'.repeat(100)

/** Where a socket leads. It is noted at once, since a socket forgets its ports when it closes. */
interface Destination {
  /** Its address and its name. A Unix socket has neither, and no port. */
  readonly hosts: readonly string[]
  readonly port?: number
  readonly localPort?: number
}

/** Warns, or refuses, when a process that has a global lease uses some other database, above all the developer's own. */
export class OtherDatabases {
  #policy: OtherDatabasesPolicy = 'warn'
  readonly #leased = new Set<TestDatabase>()
  readonly #variables = new Map<string, string>()
  readonly #warned = new Set<string>()
  readonly #judged = new WeakSet<Socket>()
  /** What `DATABASE_URL` named before we changed it. */
  #originals: readonly DatabaseUrl[] = []
  /** A refusal that no test has yet failed for. */
  #refusal?: PgtestError
  #work: Promise<unknown> = Promise.resolve()
  #stopWatching?: () => void

  /** A call that leaves the option out does not weaken what an earlier one asked for. */
  watch(leasing: Promise<unknown>, originals: readonly DatabaseUrl[], policy = this.#policy): void {
    this.#policy = policy
    if (this.#leased.size === 0) this.#originals = originals
    this.#work = Promise.all([this.#work, leasing])
    this.#stopWatching ??= watchSockets(sighting => this.#onSighting(sighting))
  }

  expect(db: TestDatabase, variables: Readonly<Record<string, string>>): void {
    this.#leased.add(db)
    for (const [name, value] of Object.entries(variables)) this.#variables.set(name, value)
  }

  /** This also covers what the watch cannot see: child processes, and drivers in native code. */
  async checkVariables(): Promise<void> {
    for (const [name, value] of this.#policy === 'allow' ? [] : this.#variables) {
      const now = process.env[name] ?? value
      const other = now !== value && urlsIn(now).find(({ database }) => !isOurName(database))
      if (!other) continue
      const finding = `${name} was changed after the set-up, and now names ${describeDatabase(other)}.`
      const remedy = 'Look for dotenv with override: true, or for a later set-up file that assigns it.'
      if (this.#policy === 'refuse')
        throw new PgtestError('OTHER_DATABASE', `${finding} The test was not run. ${remedy}`)
      await this.#warn(describeDatabase(other), finding, remedy)
    }
  }

  /** Fails the caller for a connection that was refused since the last call, whose error may have been swallowed. */
  throwIfRefused(): void {
    const refusal = this.#refusal
    this.#refusal = undefined
    process.off('exit', this.#failAtExit)
    if (refusal) throw refusal
  }

  async stop(): Promise<void> {
    this.#stopWatching?.()
    this.#stopWatching = undefined
    await this.#work
    this.#leased.clear()
    this.#variables.clear()
  }

  #onSighting({ socket, login }: Sighting): Error | undefined {
    if (this.#policy === 'allow' || (login && isOurLogin(login))) return undefined
    const name = login && (login.database || login.user)
    const destination = destinationOf(socket)
    if (this.#policy === 'refuse') return this.#refuse(name, destination)
    if (this.#judged.has(socket)) return undefined
    this.#judged.add(socket)
    // A warning can wait until it is known which server is the tests'.
    this.#work = this.#work.then(() => this.#warnOf(name, destination)).catch(() => {})
    return undefined
  }

  #refuse(name: string | undefined, destination: Destination): Error | undefined {
    const database =
      name === undefined ? this.#describeEarlier(destination) : this.#describe(name, destination)
    if (!database) return undefined
    const refusal = new PgtestError(
      'OTHER_DATABASE',
      `A connection to ${database} was refused, because that is not the tests' database (otherDatabases: 'refuse').\n${remedyForOldAddress()}`,
    )
    if (!this.#refusal) process.on('exit', this.#failAtExit)
    this.#refusal ??= refusal
    return refusal
  }

  async #warnOf(given: string | undefined, destination: Destination): Promise<void> {
    const name = given ?? (await this.#nameOfEarlier(destination))
    const database = name !== undefined && !isOurName(name) && this.#describe(name, destination)
    if (!database) return
    const finding = `These tests are connected to ${database}, which is NOT their test database.`
    await this.#warn(database, finding, remedyForOldAddress())
  }

  /** The database for a message, or undefined if tests may use it. */
  #describe(name: string, destination: Destination): string | undefined {
    const namesakes = this.#originals.filter(({ database }) => database === name)
    const original = namesakes.find(one => leadsTo(destination, one))
    // Until there is a lease, only migrations run, and these may well make a role there.
    const isOnOurServer = this.#leased.size === 0 || this.#ways().some(way => leadsTo(destination, way))
    if (MAINTENANCE_DATABASES.includes(name) && isOnOurServer) {
      // The gateway has a port of its own, but leads to the same server.
      const isDevelopers = namesakes.some(one => this.#ways().some(way => serverOf(way) === serverOf(one)))
      if (!original && !isDevelopers) return undefined
    }
    const known = original ?? namesakes[0]
    if (known) return describeDatabase(known)
    return `"${name}"${destination.port ? ` on ${destination.hosts[0]}:${destination.port}` : ''}`
  }

  /** A connection that is older than the watch is not the lease's. It is harmless only on a server that is all ours. */
  #describeEarlier(destination: Destination): string | undefined {
    const original = this.#originals.find(one => leadsTo(destination, one))
    const isOurs = (db: TestDatabase): boolean =>
      db.lease.settings.server.kind === 'embedded' && waysTo(db).some(way => leadsTo(destination, way))
    if (!original && (this.#leased.size === 0 || [...this.#leased].some(isOurs))) return undefined
    const where = original
      ? describeDatabase(original)
      : `a database on ${destination.hosts[0] ?? 'a Unix socket'}`
    return `${where}, opened before the set-up,`
  }

  /** The database of a connection that is older than the watch, if it is on the developer's server. */
  async #nameOfEarlier(destination: Destination): Promise<string | undefined> {
    const original = this.#originals.find(one => leadsTo(destination, one))
    if (!original) return undefined
    const neighbour = [...this.#leased].find(db => waysTo(db).some(way => leadsTo(destination, way)))
    if (!neighbour || destination.localPort === undefined) return original.database
    const { rows } = await neighbour.query(
      'SELECT datname AS database, application_name FROM pg_stat_activity WHERE client_port = $1',
      [destination.localPort],
    )
    return rows.find(login => !isOurLogin(login))?.database
  }

  #ways(): DatabaseUrl[] {
    return [...this.#leased].flatMap(waysTo)
  }

  /** The developer's own database is named in each test file. Another may be meant, so it is named once in a run. */
  async #warn(database: string, finding: string, remedy: string): Promise<void> {
    const [db] = this.#leased
    if (!db || this.#warned.has(database)) return
    this.#warned.add(database)
    const lines = [
      finding,
      'What the tests write there stays there.',
      ...remedy.split('\n'),
      ADVICE_TO_REFUSE,
    ]
    const text = `WARNING\n${RULE}\n  ${lines.join('\n  ')}\n${RULE}`
    if (this.#originals.some(one => describeDatabase(one) === database)) say(text)
    else await db.lease.sayOnce(text)
  }

  /** For a refusal that comes after the last test, or under a runner that we do not follow. */
  readonly #failAtExit = (): void => {
    say(this.#refusal?.message ?? '')
    process.exitCode ||= 1
  }
}

function waysTo(db: TestDatabase): DatabaseUrl[] {
  return [db.url, db.directUrl].flatMap(url => parseDatabaseUrl(url) ?? [])
}

function destinationOf(socket: Socket): Destination {
  const { remoteAddress, remotePort: port, localPort } = socket
  // Only a private field has the name that was dialled. A TLS socket may wrap the one that has it.
  const name: unknown = Reflect.get(socket, '_host') ?? Reflect.get(socket, '_parent')?._host
  return { hosts: [remoteAddress, name].filter(host => typeof host === 'string'), port, localPort }
}

function leadsTo({ hosts, port }: Destination, url: DatabaseUrl): boolean {
  if (port === undefined) return url.host === '' || url.host.startsWith('/')
  return hosts.some(host => serverOf({ ...url, host, port: String(port) }) === serverOf(url))
}
