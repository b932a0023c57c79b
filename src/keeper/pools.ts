import { codeOf, messageOf } from '../errors.js'
import { LINGER_MS } from '../shared/link/linger.js'
import type { PoolRequest, ServerRequest } from '../shared/link/protocol.js'
import { ensureLogin, type Login } from '../shared/server/role.js'
import { type Location, Server } from '../shared/server/server.js'
import { runLock } from '../shared/server/sweep.js'
import { digest, randomId } from '../shared/support/ids.js'
import { Queue } from '../shared/support/queue.js'
import { sayIfSlow } from '../shared/support/say.js'
import { Tasks } from '../shared/support/tasks.js'
import { now } from '../shared/support/time.js'
import type { Gateway } from './gateway/gateway.js'
import { DatabasePool } from './pool/pool.js'
import type { Holder } from './pool/types.js'
import type { Inventory } from './reset/inventory.js'
import { type Operation, operationOf } from './reset/operations/table.js'
import { readInventory } from './reset/read-inventory.js'
import type { Run } from './run.js'
import { sweepAside } from './sweep-aside.js'
import { type Recipe, Template } from './template/template.js'

/** A Supervisor, as the pools see it. */
export interface PoolUser extends Holder {
  readonly run: Run
  readonly server: ServerRequest
  migrate: Recipe<Inventory>['migrate']
}

interface Entry {
  readonly key: string
  readonly request: PoolRequest
  readonly pool: DatabasePool
  readonly users: Set<PoolUser>
  readonly runs: Set<Run>
  readonly sweeping: Promise<void>
  /** Whether a Supervisor that comes later may use it. */
  shared: boolean
  lastUsedAt: number
  /** The time until which the pool stays open for a new run, after all the runs that used it have ended. */
  waitsUntil: number
}

export interface Servers {
  locate(request: ServerRequest, how?: { anySettings: boolean }): Promise<Location>
  gatewayTo(location: Location): Promise<Gateway>
}

/** The keeper's pools: one for each template and reset operation that somebody wants. */
export class Pools {
  readonly #servers: Servers
  readonly #entries = new Set<Entry>()
  readonly #openings = new Map<string, { queue: Queue; waiting: number }>()
  readonly #closing = new Tasks()
  /** How many pools have a session with their server, but no template yet. */
  #beingOpened = 0

  constructor(servers: Servers) {
    this.#servers = servers
  }

  get empty(): boolean {
    return this.#entries.size + this.#openings.size + this.#closing.size === 0
  }

  get inUse(): boolean {
    return this.#beingOpened > 0 || [...this.#entries].some(({ users }) => users.size > 0)
  }

  /** Finds or opens the pool for a request. Of those who ask at once, one builds the template and the others wait. */
  async join(user: PoolUser, request: PoolRequest): Promise<DatabasePool> {
    const operation = operationOf(request.operation)
    // Two kinds of pool cannot be shared. A reset function exists only in the process of its own Supervisor.
    // PGTEST_VERIFY needs the contents that each database had when it was cloned, which other pools do not record.
    const shared = !request.verify && !operation.isUsersOwn
    const { hashes, source, role, locale } = request
    const run = operation.carriesOver && user.run.id
    const key = shared
      ? digest([user.server, hashes, source, role, locale, request.operation, run])
      : randomId()
    const opening = this.#openings.get(key) ?? { queue: new Queue(), waiting: 0 }
    this.#openings.set(key, opening)
    const joined = opening.queue.run(async () => {
      const entry =
        (await this.#find(key, user, request)) ?? (await this.#open(key, user, request, operation, shared))
      entry.users.add(user)
      entry.runs.add(user.run)
      return entry.pool
    })
    try {
      return await (opening.waiting++ > 0
        ? sayIfSlow('waiting for another process to build the template', joined, user.say)
        : joined)
    } finally {
      if (--opening.waiting === 0) this.#openings.delete(key)
    }
  }

  /** Gives no more leases from a pool whose server or template has gone. */
  retire(pool: DatabasePool): void {
    for (const entry of this.#entries) if (entry.pool === pool) entry.shared = false
  }

  /** Call once the user's leases have ended. `drop` drops the databases that it used last. */
  async leave(user: PoolUser, { drop }: { drop: boolean }): Promise<void> {
    for (const entry of [...this.#entries].filter(({ users }) => users.has(user))) {
      await entry.pool.settle(user)
      if (drop && entry.users.size > 1)
        await entry.pool.dropAvailable(user).catch(error => tellUnlessLost(user.say, error))
      entry.users.delete(user)
      entry.lastUsedAt = now()
      if (entry.users.size === 0 && (drop || !entry.shared)) await this.#close(entry, user.say)
    }
  }

  /** Closes each pool that has no users and is no longer being held open for a run. */
  closeExpired(): void {
    for (const entry of this.#entries) {
      const { operation, server } = entry.pool.config
      for (const run of entry.runs) {
        if (!run.over || (run.isWatched && !operation.carriesOver)) continue
        entry.runs.delete(run)
        if (server.embedded) entry.waitsUntil = Math.max(entry.waitsUntil, now() + run.lingerMs)
      }
      if (entry.users.size > 0) continue
      // Databases that carry over what tests did must not reach the next run of a runner in watch mode.
      const isExpired = operation.carriesOver
        ? entry.runs.size === 0 || now() - entry.lastUsedAt > LINGER_MS
        : entry.runs.size === 0 && now() >= entry.waitsUntil
      if (isExpired) this.#close(entry)
    }
  }

  /** Closes the pools that nobody is using: all of them, or those that only this run has used. */
  async closeUnused(run?: Run, tell?: Holder['say']): Promise<void> {
    for (const entry of this.#entries) {
      const isRuns = !run || (entry.runs.has(run) && [...entry.runs].every(one => one === run || one.over))
      if (entry.users.size === 0 && isRuns) this.#close(entry, tell)
    }
    await this.#closing.allDone()
  }

  async #find(key: string, user: PoolUser, request: PoolRequest): Promise<Entry | undefined> {
    for (const entry of [...this.#entries].filter(entry => entry.key === key)) {
      const { server, template, login } = entry.pool.config
      // Without the connection that holds their locks, a pool's databases are no longer ours.
      const usable =
        entry.shared && server.control.alive && (await template.suits(recipeOf(user, request, login)))
      if (usable && this.#entries.has(entry)) return entry
    }
    return undefined
  }

  async #open(
    key: string,
    user: PoolUser,
    request: PoolRequest,
    operation: Operation,
    shared: boolean,
  ): Promise<Entry> {
    // In watch mode a run goes on, and would hold a pool and a template for each edit of its migrations.
    for (const entry of this.#entries) {
      const isEarlierEdit =
        request.family &&
        entry.request.family === request.family &&
        String(entry.request.hashes) !== String(request.hashes)
      if (isEarlierEdit && entry.users.size === 0) await this.#close(entry)
    }
    const asked = now()
    const location = await this.#servers.locate(user.server)
    const server = await Server.open(location)
    user.record({ kind: 'cost', of: 'server', ms: now() - asked })
    this.#beingOpened++
    try {
      server.requireCreateDatabase()
      const id = randomId()
      await server.locks.share(runLock(id))
      const login = await ensureLogin(server, request.role, user.say)
      const started = now()
      const template = await Template.obtain(server, recipeOf(user, request, login))
      if (template.built) user.record({ kind: 'template', ms: now() - started })
      if (request.hashes.length > 0) operation.except.requireMatches(template.contents)
      const gateway = await this.#servers.gatewayTo(location)
      const pool = new DatabasePool({
        server,
        gateway,
        login,
        template,
        operation,
        verify: request.verify,
        id,
      })
      const entry = {
        key,
        request,
        pool,
        users: new Set([user]),
        runs: new Set<Run>(),
        sweeping: sweepAside(server),
        shared,
        lastUsedAt: now(),
        waitsUntil: 0,
      }
      this.#entries.add(entry)
      return entry
    } catch (error) {
      await server.close()
      throw error
    } finally {
      this.#beingOpened--
    }
  }

  #close(entry: Entry, tell: Holder['say'] = console.error): Promise<void> {
    const close = async (): Promise<void> => {
      const { server } = entry.pool.config
      await entry.pool.close(error => tellUnlessLost(tell, error))
      // A dead keeper's backends may still have held their locks at the first sweep.
      await entry.sweeping.then(() => sweepAside(server))
      await server.close()
    }
    return this.#entries.delete(entry) ? this.#closing.add(close()) : this.#closing.allDone()
  }
}

function recipeOf(
  user: PoolUser,
  { hashes, family, source, locale, maxAgeMs }: PoolRequest,
  login: Login,
): Recipe<Inventory> {
  const { migrate, say, run } = user
  return {
    hashes,
    family: family && digest([family, login.role, locale], 12),
    source,
    locale,
    maxAgeMs,
    login,
    runStartedAt: run.startedAt,
    migrate,
    say,
    describe: readInventory,
  }
}

function tellUnlessLost(tell: Holder['say'], error: unknown): void {
  if (codeOf(error) !== 'SERVER_LOST') tell(messageOf(error))
}
