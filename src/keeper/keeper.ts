import { PgtestError } from '../errors.js'
import type { Call } from '../shared/link/election.js'
import { KEPT_LINGER_MINUTES } from '../shared/link/linger.js'
import type { RunId, ServerRequest } from '../shared/link/protocol.js'
import type { Location } from '../shared/server/server.js'
import { digest } from '../shared/support/ids.js'
import { Tasks } from '../shared/support/tasks.js'
import { atMost, epochMs, poll, sleep } from '../shared/support/time.js'
import { ClientConnection, type KeeperServices } from './client-connection.js'
import { EmbeddedServer } from './embedded/embedded-server.js'
import { Gateway } from './gateway/gateway.js'
import { Leases } from './leases.js'
import { Pools } from './pools.js'
import { Run } from './run.js'

const CHECK_MS = 100
const FIRST_CLIENT_MS = 10_000
/** How long `pgtest run` waits for processes that its command has left behind. */
const STRAGGLERS_MS = 3000
const SHUT_DOWN_MS = 30_000
const KEPT_LINGER_MS = KEPT_LINGER_MINUTES * 60_000

/** The background process that holds the pools and the gateway, and runs the embedded server where that is used. */
export class Keeper implements KeeperServices {
  readonly pools = new Pools(this)
  readonly leases = new Leases()
  readonly #startedAt = epochMs()
  readonly #connections = new Tasks()
  readonly #sockets = new Set<Call['socket']>()
  readonly #runs = new Map<string, Run>()
  /** By id, the runs that are over while their runner lives on, as in watch mode. The embedded server waits for them. */
  readonly #watched = new Map<string, Run>()
  readonly #gateways = new Map<string, Promise<Gateway>>()
  #embedded?: EmbeddedServer
  /** When the wait that follows the runs so far is over. It is unset until the first run has ended. */
  #stayUntil?: number
  #keptUntil = 0
  #stopping = false

  constructor(embedded?: EmbeddedServer) {
    this.#embedded = embedded
  }

  serve(call: Call): void {
    // A keeper that is stopping does not answer. The socket closes when this keeper gives up its directory, which tells
    // the caller that a new keeper can start.
    if (this.#stopping) return
    this.#sockets.add(call.socket.on('close', () => this.#sockets.delete(call.socket)))
    this.#connections.add(new ClientConnection(this, call).finished)
  }

  /** Resolves when it has had nothing to do for long enough, or `stop` has been called. */
  async untilIdle(): Promise<void> {
    for (let tidied = false; !this.#stopping; await sleep(CHECK_MS)) {
      for (const run of this.#runs.values()) if (run.expired) this.#expire(run)
      for (const run of this.#watched.values()) if (!run.mayRunAgain) this.#stopWatching(run.id)
      this.pools.closeExpired()
      const hasLingered = epochMs() > (this.#stayUntil ?? this.#startedAt + FIRST_CLIENT_MS)
      if (this.#busy) {
        tidied = false
      } else if (hasLingered && tidied) {
        this.#stopping ||= epochMs() > this.#keptUntil && this.pools.empty && this.#watched.size === 0
      } else if (hasLingered) {
        const keptAt = (await this.#embedded?.tidy().catch(console.error)) ?? 0
        // The keeper stays up for a while after a database is kept for inspection, so that its URL works. If the
        // embedded server no longer has any database that was kept since this keeper started, stop waiting.
        if (this.#embedded) this.#keptUntil = keptAt >= this.#startedAt ? keptAt + KEPT_LINGER_MS : 0
        tidied = true
      }
    }
  }

  /** Hangs up on everybody, so that their next request starts another keeper. */
  stop(): void {
    this.#stopping = true
    for (const socket of this.#sockets) socket.destroy()
  }

  requireServer(): void {
    if (!this.#embedded?.lost) return
    this.stop()
    throw new PgtestError('SERVER_LOST', "The embedded server's directory has been deleted.")
  }

  /**
   * Ends every lease, drops the pools and stops the embedded server. It may return a function that syncs the server's
   * data to disk, which the caller can run after making way for the next keeper.
   */
  async shutDown(): Promise<(() => Promise<void>) | undefined> {
    const tidy = async (): Promise<void> => {
      await this.#connections.allDone()
      await this.pools.closeUnused()
      for (const gateway of this.#gateways.values()) (await gateway).close()
      await this.#embedded?.tidy()
    }
    this.stop()
    // A bug in the keeper could leave a task unfinished for ever, so this wait has a limit. The next run drops any
    // databases that are left behind.
    if (!this.#embedded?.lost) await atMost(SHUT_DOWN_MS, tidy())
    return this.#embedded?.stop()
  }

  async locate(request: ServerRequest, { anySettings = false } = {}): Promise<Location> {
    if ('location' in request) return request.location
    this.requireServer()
    this.#embedded ??= new EmbeddedServer(request.embedded)
    const vacate = async (): Promise<boolean> => {
      await this.pools.closeUnused()
      return !this.pools.inUse && this.leases.empty
    }
    return this.#embedded.locate(request.embedded, anySettings ? undefined : vacate)
  }

  gatewayTo({ address }: Location): Promise<Gateway> {
    const { host, port, driver, query, acceptedCertificate } = address
    const key = digest([
      host,
      port,
      driver.ssl,
      query.sslnegotiation,
      query.channel_binding,
      query.require_auth,
      acceptedCertificate,
    ])
    const gateway = this.#gateways.get(key) ?? Gateway.open(address)
    this.#gateways.set(key, gateway)
    // The caller gets the error, and the next one tries again.
    gateway.catch(() => this.#gateways.delete(key))
    return gateway
  }

  runOf(id: RunId): Run {
    const run = this.#runs.get(id.id) ?? new Run(id)
    this.#runs.set(id.id, run)
    return run
  }

  async endRun(id: string, tell?: (text: string) => void): Promise<void> {
    const run = this.#runs.get(id)
    if (!run) return
    await poll(STRAGGLERS_MS, () => run.connections === 0)
    await this.pools.closeUnused(run, tell)
    run.saveReports()
    if (run.connections === 0) this.#forget(run)
  }

  lingerForKept(): void {
    this.#keptUntil = epochMs() + KEPT_LINGER_MS
  }

  get #busy(): boolean {
    return this.#connections.size + this.#runs.size > 0 || this.#embedded?.hasOtherKeepers === true
  }

  #forget(run: Run): void {
    run.over = true
    this.#runs.delete(run.id)
    // A pool that only the runner's earlier run used, as for migrations that were since edited, need wait no longer.
    this.#stopWatching(run.id)
    this.#stayUntil = Math.max(this.#stayUntil ?? 0, epochMs() + (this.#embedded ? run.lingerMs : 0))
  }

  #expire(run: Run): void {
    this.#forget(run)
    run.isWatched = this.#embedded !== undefined && run.mayRunAgain
    if (run.isWatched) this.#watched.set(run.id, run)
  }

  #stopWatching(id: string): void {
    const run = this.#watched.get(id)
    if (run) run.isWatched = false
    this.#watched.delete(id)
  }
}
