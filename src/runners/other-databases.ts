import type { TestDatabase } from '../client/test-database.js'
import { describeDatabase, parseDatabaseUrl } from '../config/redirect/database-url.js'
import type { Redirection } from '../config/redirect.js'
import { say } from '../support/say.js'
import { type Sighting, watchSockets } from '../support/watch-sockets.js'

/** How our databases and schemas begin, and the `application_name` of our own connections. */
const OURS = /^pgtest(_|$)/
const RULE = '!'.repeat(100)

/** Warns when a process that has a global lease uses some other database, above all the developer's own. */
export class StrayConnections {
  readonly #leased = new Set<TestDatabase>()
  readonly #variables = new Map<string, string>()
  readonly #warned = new Set<string>()
  /** What `DATABASE_URL` named before we changed it, as `describeDatabase` puts it. */
  #original?: string
  #work: Promise<unknown> = Promise.resolve()
  #stopWatching?: () => void

  /** What is seen is judged only after `leasing`, when it is known which databases are ours. */
  watch(leasing: Promise<unknown>): void {
    this.#work = Promise.all([this.#work, leasing])
    this.#stopWatching ??= watchSockets(({ socket, login }) => {
      // A socket forgets its ports when it closes.
      const { remoteAddress, remotePort, localPort } = socket
      const connection = { login, remoteAddress, remotePort, localPort }
      this.#work = this.#work.then(() => this.#judge(connection)).catch(() => {})
    })
  }

  expect(db: TestDatabase, { set, original }: Redirection): void {
    if (!this.#variables.has('DATABASE_URL')) this.#original ??= original
    this.#leased.add(db)
    for (const [name, value] of Object.entries(set)) this.#variables.set(name, value)
  }

  /** This also covers what the watch cannot see: child processes, and drivers in native code. */
  async checkVariables(): Promise<void> {
    for (const [name, value] of this.#variables) {
      const now = process.env[name] ?? value
      const other = now !== value && parseDatabaseUrl(now)
      if (!other || OURS.test(other.database)) continue
      await this.#warn(
        describeDatabase(other),
        `${name} was changed after the set-up, and now names ${describeDatabase(other)}.`,
        'Look for dotenv with override: true, or for a later set-up file that assigns it.',
      )
    }
  }

  async stop(): Promise<void> {
    this.#stopWatching?.()
    this.#stopWatching = undefined
    await this.#work
    this.#leased.clear()
    this.#variables.clear()
  }

  async #judge(connection: Connection): Promise<void> {
    const { login, remoteAddress, remotePort } = connection
    if (OURS.test(login?.application_name ?? '')) return
    const name = login ? (login.database ?? login.user) : await this.#databaseOfEarlier(connection)
    if (name === undefined || [...this.#leased].some(db => db.name === name)) return
    const isOriginal = this.#original?.startsWith(`"${name}" on `)
    if (!isOriginal && OURS.test(name)) return
    const database = isOriginal
      ? (this.#original as string)
      : `"${name}"${remotePort ? ` on ${remoteAddress}:${remotePort}` : ''}`
    await this.#warn(
      database,
      `These tests are connected to ${database}, which is NOT their test database.`,
      'A client that is made before the set-up has finished keeps the old address. Await the set-up before\n' +
        '  anything imports the application: list its file first, and import the application elsewhere.\n' +
        '  If the application reads other variables than DATABASE_URL and PG*, name them in the env option.',
    )
  }

  /** The database of a connection that was opened before the watch began, if it is on the original's server. */
  async #databaseOfEarlier({ remotePort, localPort }: Connection): Promise<string | undefined> {
    const [, name, port] = /^"(.*)" on .*:(\d+)$/s.exec(this.#original ?? '') ?? []
    if (Number(port) !== remotePort) return undefined
    const neighbour = [...this.#leased].find(
      db => Number(parseDatabaseUrl(db.directUrl)?.port) === remotePort,
    )
    if (!neighbour) return name
    const { rows } = await neighbour.query(
      `SELECT datname FROM pg_stat_activity WHERE client_port = $1 AND application_name !~ '^pgtest(_|$)'`,
      [localPort],
    )
    return rows[0]?.datname
  }

  /** The developer's own database is named in each test file. Another may be meant, so it is named once in a run. */
  async #warn(database: string, finding: string, remedy: string): Promise<void> {
    const [db] = this.#leased
    if (!db || this.#warned.has(database)) return
    this.#warned.add(database)
    const text = `WARNING\n${RULE}\n  ${finding}\n  What the tests write there stays there.\n  ${remedy}\n${RULE}`
    if (database === this.#original) say(text)
    else await db.sayOnce(text)
  }
}

interface Connection extends Pick<Sighting, 'login'> {
  readonly remoteAddress?: string
  readonly remotePort?: number
  readonly localPort?: number
}
