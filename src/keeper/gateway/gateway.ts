// The gateway is a PostgreSQL port on loopback that stands between the tests and the server. Being in the middle lets it
// do three things that a direct connection cannot. It pauses clients during a reset, it keeps their connections open
// when the database is replaced, and it shuts out a client whose lease has ended.
//
// This file handles a client until it has logged in. Each lease has passwords of its own, which stand for the server's
// real ones. The password tells which lease the client belongs to, and that lease's `Route` takes over from there. A
// login to any other database is passed through to the server, with no `Session`.
import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net'
import { messageOf } from '../../errors.js'
import type { Address } from '../../shared/config/address.js'
import type { Passwords } from '../../shared/link/lease-types.js'
import { PREFIX } from '../../shared/server/names.js'
import { randomId } from '../../shared/support/ids.js'
import { Tasks } from '../../shared/support/tasks.js'
import { atMost, later, turn } from '../../shared/support/time.js'
import type { Backends } from './backends.js'
import { readStartup, type Startup } from './client-startup.js'
import { SQLSTATE, WireError } from './messages.js'
import { leaseEnded, Route, type RouteOwner, refusalOf } from './route.js'
import { greeting, logIn, sendCancel } from './server-login.js'
import type { Admission } from './session.js'

/** Long enough for somebody to stop a client in a debugger, halfway through connecting. */
const STARTUP_MS = 600_000
/** A reset waits this long for a client that is connecting. The first to ask for TLS waits for our certificate. */
const ARRIVAL_MS = 1000
/** A lease's password is `pgtest-SECRET-LEASE`, or `pgtest-SECRET-LEASE-pool` for `db.pool`. */
const LEASE_PASSWORD = /^pgtest-(\w+)-(\w+)(-pool)?$/

/** The gateway to one server. */
export class Gateway {
  readonly #server: Address
  readonly #listener: Server
  readonly #sockets = new Set<Socket>()
  /** The server's real passwords, by the secret that stands for each in a lease's password. */
  readonly #realPasswords = new Map<string, string>()
  /** Routes, by the id in their lease's passwords. A closed one stays while it has sessions, as a kept database's may. */
  readonly #routes = new Map<string, Route>()
  /** The clients that have just connected, and have not yet said which database they want. */
  readonly #arriving = new Tasks()
  readonly #kept = new Set<string>()

  private constructor(server: Address) {
    this.#server = server
    this.#listener = createServer({ noDelay: true, allowHalfOpen: true }, client => this.#serve(client))
  }

  static async open(server: Address): Promise<Gateway> {
    const gateway = new Gateway(server)
    await once(gateway.#listener.listen(0, '127.0.0.1'), 'listening')
    return gateway
  }

  get port(): number {
    return (this.#listener.address() as AddressInfo).port
  }

  /** Lets clients into a database until its route is closed. `real` has the passwords that the server knows. */
  openRoute(
    backends: Backends,
    owner: RouteOwner,
    real: { user?: string; admin?: string },
  ): { route: Route; passwords: Passwords } {
    const id = randomId()
    const [user, admin] = [real.user, real.admin].map(password => `pgtest-${this.#secretFor(password)}-${id}`)
    // A client whose login has been read reaches its route a moment later.
    const arrivals = (): Promise<void> | undefined =>
      this.#arriving.size > 0 ? this.#arriving.presentDone().then(turn) : undefined
    const route = new Route(backends, owner, arrivals)
    this.#routes.set(id, route)
    route.traffic.until(() => !route.open && route.empty).then(() => this.#routes.delete(id))
    return { route, passwords: { user: user as string, admin: admin as string, pool: `${user}-pool` } }
  }

  /** Marks a database as kept. No later test will use it, so the URL of its ended lease may go on working. */
  keep(database: string): void {
    this.#kept.add(database)
  }

  close(): void {
    this.#listener.close()
    for (const socket of this.#sockets) socket.destroy()
  }

  #secretFor(password = ''): string {
    for (const [secret, known] of this.#realPasswords) if (known === password) return secret
    const secret = randomId(24)
    this.#realPasswords.set(secret, password)
    return secret
  }

  async #serve(client: Socket): Promise<void> {
    this.#sockets.add(client.on('error', () => {}).on('close', () => this.#sockets.delete(client)))
    const cancelTimer = later(STARTUP_MS, () => client.destroy())
    try {
      const reading = readStartup(client, secured => (client = secured)).finally(cancelTimer)
      this.#arriving.add(atMost(ARRIVAL_MS, reading))
      const startup = await reading
      if ('cancel' in startup)
        return await this.#cancel(startup.cancel).then(() => client.resume().destroySoon())
      const admission = this.#check(startup)
      const route = this.#routeFor(startup)
      if (route && !startup.replication) return await route.admit(client, admission)
      // PostgreSQL leaves a replication connection out of its count of sessions, though it can run SQL.
      route?.backends.usage.uncounted('visitor')
      await this.#passThrough(client, admission)
    } catch (error) {
      const text = `The gateway cannot reach the server: ${messageOf(error)}`
      client.write(
        (error instanceof WireError ? error : WireError.fatal(SQLSTATE.connectionFailure, text)).bytes,
      )
      client.resume().destroySoon()
    }
  }

  /** Swaps a lease's password for the real one. Any other password is left for the server to check. */
  #check(startup: Startup): Admission {
    const { user, database } = startup
    const [, secret, lease = '', pool] = LEASE_PASSWORD.exec(startup.password) ?? []
    if (secret === undefined) return { startup, kind: 'other' }
    const password = this.#realPasswords.get(secret)
    if (password === undefined) {
      throw WireError.fatal(SQLSTATE.invalidPassword, `password authentication failed for user "${user}"`)
    }
    const mayBeAnothers = database.startsWith(PREFIX) && !this.#kept.has(database)
    if (mayBeAnothers && !this.#routes.get(lease)?.open) throw leaseEnded(database)
    return { startup: { ...startup, password }, kind: pool ? 'pool' : 'lease' }
  }

  /** The route of the password's own lease, or else that of whichever lease has the database. */
  #routeFor({ database, password }: Startup): Route | undefined {
    const own = this.#routes.get(LEASE_PASSWORD.exec(password)?.[2] ?? '')
    return [own, ...this.#routes.values()].find(route => route?.open && route.database === database)
  }

  async #passThrough(client: Socket, admission: Admission): Promise<void> {
    const login = await logIn(this.#server, admission.startup)
    const { socket } = login
    const refusal = refusalOf(admission, login)
    if (refusal || !client.readable) {
      socket.destroy()
      throw refusal ?? new Error('the client has left')
    }
    client.write(greeting(login, login.cancelKey))
    client.on('close', () => socket.destroy()).pipe(socket)
    socket.on('close', () => client.destroySoon()).pipe(client)
  }

  /** Cancels a client's query. A key that no session has may belong to a connection that we only pass through. */
  #cancel(key: Buffer): Promise<void> {
    const sessions = [...this.#routes.values()].flatMap(route => route.sessions)
    return sessions.find(({ cancelKey }) => cancelKey.equals(key))?.cancel() ?? sendCancel(this.#server, key)
  }
}
