import type { Socket } from 'node:net'
import { messageOf, PgtestError } from '../../errors.js'
import { type Call, type Charge, callKeeper, takeCharge } from '../../shared/link/election.js'
import type { EmbeddedRequest } from '../../shared/link/protocol.js'
import { findHoldings } from '../../shared/server/holdings.js'
import { type Location, Server } from '../../shared/server/server.js'
import { isGarbage, sweep } from '../../shared/server/sweep.js'
import { blamingFullDisk } from '../../shared/support/files.js'
import { randomId } from '../../shared/support/ids.js'
import { Queue } from '../../shared/support/queue.js'
import { poll } from '../../shared/support/time.js'
import { Cluster } from './cluster.js'
import { findMissingFile } from './damage.js'
import { runnable } from './staging.js'

const START_MS = 180_000

/** The one line that the process in charge of a server directory sends to a caller. Every release reads it. */
type Reply = { location: Location } | { error: string }

/**
 * One project's embedded server. Keepers of several versions of this package may need it at once. The first runs
 * it, and the others hold a socket to that one, which says where the server is and keeps it up meanwhile.
 */
export class EmbeddedServer {
  readonly #queue = new Queue()
  /** The sockets of other versions' keepers, which use the server that this one runs. */
  readonly #otherKeepers = new Set<Socket>()
  #request: EmbeddedRequest
  #charge?: Charge
  #cluster?: Cluster
  #session?: Server
  #host?: Socket
  #stopping = false
  /** A start that began before anybody asked for it, for as long as it lasts. */
  #headStart?: Promise<Location>

  constructor(request: EmbeddedRequest) {
    this.#request = request
  }

  /** Begins to start the server now. A `locate` that comes meanwhile shares the result, and a later one tries afresh. */
  static starting(request: EmbeddedRequest): EmbeddedServer {
    const server = new EmbeddedServer(request)
    const over = (): void => (server.#headStart = undefined)
    server.#headStart = server.locate(request)
    server.#headStart.then(over, over)
    return server
  }

  get hasOtherKeepers(): boolean {
    return this.#otherKeepers.size > 0
  }

  /** Whether the directory of the server that this keeper runs has been deleted. */
  get lost(): boolean {
    return this.#charge?.lost === true
  }

  /**
   * Starts it if need be. If the request has other settings, `vacate` must end all use of it, or return false.
   * A server that has lost files is restarted too, which repairs it, unless it is in use. Without `vacate`, a running
   * server is taken as it is.
   */
  locate(request: EmbeddedRequest, vacate?: () => Promise<boolean>): Promise<Location> {
    if (this.#headStart && settingsOf(request) === settingsOf(this.#request)) return this.#headStart
    return this.#queue.run(async () => {
      if (vacate && this.#session) await this.#prepareRestart(this.#session, request, vacate)
      if (!this.#session) this.#request = request
      const location = await poll(START_MS, () => this.#findOrStart()).catch(error => {
        const ours =
          error instanceof PgtestError
            ? error
            : new PgtestError('EMBEDDED_SERVER_FAILED', messageOf(error), error)
        throw blamingFullDisk(ours, request.directory)
      })
      if (location) return location
      throw new PgtestError(
        'EMBEDDED_SERVER_FAILED',
        `The embedded server in ${request.directory} did not start.`,
      )
    })
  }

  /** Drops what dead runs left. Returns when a database was last kept on it, or zero. */
  tidy(): Promise<number> {
    return this.#queue.run(async () => {
      if (!this.#session) return 0
      const server = await this.#running()
      // What cannot be dropped now is tried again by the next run, and `pgtest clean` says what is wrong.
      await sweep(server, isGarbage).catch(() => {})
      await server.control.run('VACUUM pg_database, pg_shdescription, pg_shdepend, pg_db_role_setting')
      return Math.max(
        0,
        ...(await findHoldings(server)).map(({ label }) => (label?.kind === 'kept' ? label.at : 0)),
      )
    })
  }

  /** Returns a last step, writing the data to disk, which need not keep the next keeper waiting. */
  async stop(): Promise<(() => Promise<void>) | undefined> {
    this.#stopping = true
    const stop = async (): Promise<(() => Promise<void>) | undefined> =>
      this.lost ? void this.#cluster?.abandon() : this.#cluster?.stop()
    const sync = await this.#queue.run(stop).catch(error => void console.error(error))
    this.#charge?.giveUp()
    this.#host?.destroy()
    return sync
  }

  /** Ends the session if the server must be restarted for this request, so that the next start does that. */
  async #prepareRestart(
    session: Server,
    request: EmbeddedRequest,
    vacate: () => Promise<boolean>,
  ): Promise<void> {
    const hasOtherSettings = settingsOf(request) !== settingsOf(this.#request)
    // A session that fails here has died with its server, and `#running` sees to that.
    if (!hasOtherSettings && !(await findMissingFile(session.control).catch(() => undefined))) return
    if (!this.hasOtherKeepers && (await vacate())) {
      await session.close()
      this.#session = undefined
    } else if (hasOtherSettings) throw otherSettings()
  }

  async #findOrStart(): Promise<Location | undefined> {
    const { directory } = this.#request
    const host = this.#charge ? undefined : await callKeeper(directory)
    if (host) return this.#askHost(host)
    this.#charge ??= await takeCharge(directory, call => this.#serveOtherKeeper(call.socket))
    return this.#charge && (await this.#running()).location
  }

  async #askHost({ socket, nextLine }: Call): Promise<Location | undefined> {
    // A host that is stopping says nothing, and hangs up when the way is clear for the next.
    const line = await nextLine()
    this.#host?.destroy()
    this.#host = socket
    const reply: Reply | undefined = line === undefined ? undefined : JSON.parse(line)
    if (reply && 'error' in reply) throw new Error(reply.error)
    return reply?.location
  }

  async #serveOtherKeeper(socket: Socket): Promise<void> {
    if (this.#stopping) return
    this.#otherKeepers.add(socket.on('close', () => this.#otherKeepers.delete(socket)))
    const reply: Reply = await this.#queue
      .run(() => this.#running())
      .then(
        ({ location }) => ({ location }),
        error => ({ error: messageOf(error) }),
      )
    socket.write(`${JSON.stringify(reply)}\n`)
  }

  /** A session with the server, which is started again if it has died. */
  async #running(): Promise<Server> {
    const last = this.#session
    // If neither the old session nor a new one answers, the server has died. Starting it reports any lasting fault.
    const alive = await last?.control.run('SELECT').then(
      () => last,
      () => Server.open(last.location).catch(() => undefined),
    )
    return (this.#session = alive ?? (await this.#start()))
  }

  async #start(): Promise<Server> {
    const { binDirectory, directory, choice } = this.#request
    if (this.lost) throw new Error(`${directory} has been deleted.`)
    this.#cluster ??= new Cluster(runnable(binDirectory, directory), directory)
    const address = await this.#cluster.start(choice.settings)
    const source = 'nothing, so it is the embedded server'
    const server = await Server.open({ address, source, bootId: randomId() })
    if (this.#cluster.recovered) await sweep(server, ({ state }) => state === 'template').catch(console.error)
    return server
  }
}

function settingsOf({ choice }: EmbeddedRequest): string {
  return JSON.stringify(choice.settings)
}

function otherSettings(): PgtestError {
  const message =
    'Another run is using the embedded server with other PGTEST_SERVER_SETTINGS. Wait for it to end, or give this run a PGTEST_CACHE_DIR of its own.'
  return new PgtestError('EMBEDDED_SERVER_FAILED', message)
}
