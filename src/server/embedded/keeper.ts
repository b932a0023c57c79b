import type { Socket } from 'node:net'
import { messageOf } from '../../errors.js'
import { randomId } from '../../support/ids.js'
import { epochMs, later } from '../../support/time.js'
import { findHoldings } from '../holdings.js'
import { Server } from '../server.js'
import { isGarbage, sweep } from '../sweep.js'
import { Cluster } from './cluster.js'
import type { KeeperReply } from './keeper-link.js'
import { KEPT_LINGER_MINUTES, LINGER_MS } from './linger.js'
import { runnable } from './staging.js'

const FIRST_CLIENT_MS = 5000

type Sync = () => Promise<void>

/** Tells clients where the server is, and stops it a little after the last of them has gone. */
export class Keeper {
  /** Resolves when the server is down, with what is left to do. */
  readonly stopped: Promise<Sync | undefined>
  readonly #startedAt = epochMs()
  readonly #clients = new Set<Socket>()
  readonly #newCluster: () => Cluster
  #cluster?: Cluster
  #server: Promise<Server>
  #cancelTimer: () => void
  #stopping = false
  #onStopped!: (sync: Sync | undefined) => void

  constructor(binDirectory: string, directory: string) {
    this.stopped = new Promise(resolve => (this.#onStopped = resolve))
    this.#newCluster = () => new Cluster(runnable(binDirectory, directory), directory)
    this.#server = this.#start()
    this.#server.catch(() => {})
    this.#cancelTimer = later(FIRST_CLIENT_MS, () => this.#idle())
  }

  async serve(client: Socket): Promise<void> {
    if (this.#stopping) return
    this.#cancelTimer()
    this.#clients.add(client)
    client.on('close', () => {
      this.#clients.delete(client)
      if (this.#clients.size === 0) this.#idleIn(LINGER_MS)
    })
    const reply: KeeperReply = await this.#running().then(
      ({ location }) => ({ location }),
      error => ({ error: messageOf(error) }),
    )
    client.write(`${JSON.stringify(reply)}\n`)
  }

  async stop(): Promise<void> {
    if (this.#stopping) return
    this.#stopping = true
    await this.#tidy().catch(() => {})
    this.#onStopped(await this.#cluster?.stop().catch(() => undefined))
  }

  async #start(): Promise<Server> {
    this.#cluster ??= this.#newCluster()
    const address = await this.#cluster.start()
    return Server.open({ address, source: 'nothing, so it is the embedded server', bootId: randomId() })
  }

  /** The server, started again if it has died. */
  #running(): Promise<Server> {
    const check = async (server: Server): Promise<Server> => {
      await server.control.run('SELECT')
      return server
    }
    const reconnect = (server: Server): Promise<Server> =>
      Server.open(server.location).catch(() => this.#start())
    const previous = this.#server
    this.#server = previous.then(server => check(server).catch(() => reconnect(server)))
    return this.#server
  }

  #idleIn(ms: number): void {
    this.#cancelTimer()
    this.#cancelTimer = later(ms, () => this.#idle())
  }

  async #idle(): Promise<void> {
    const keptUntil = await this.#tidy().catch(() => 0)
    if (this.#clients.size > 0) return
    if (keptUntil > epochMs()) this.#idleIn(keptUntil - epochMs())
    else await this.stop()
  }

  /** Drops what the run left. Returns until when the server should stay up for databases kept since it started. */
  async #tidy(): Promise<number> {
    const server = await this.#running()
    await sweep(server, isGarbage).catch(() => {})
    await server.control.run('VACUUM pg_database, pg_shdescription, pg_shdepend, pg_db_role_setting')
    const keptAt = (await findHoldings(server)).map(({ label }) => (label?.kind === 'kept' ? label.at : 0))
    const latest = Math.max(0, ...keptAt)
    return latest >= this.#startedAt ? latest + KEPT_LINGER_MINUTES * 60_000 : 0
  }
}
