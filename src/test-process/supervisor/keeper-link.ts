import type { ChildProcess } from 'node:child_process'
import { closeSync, mkdirSync, openSync } from 'node:fs'
import type { Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { KEEPER_SCRIPT } from '../../installation.js'
import type { Settings } from '../../shared/config/settings.js'
import { choosePostgres } from '../../shared/embedded/choose-postgres.js'
import { serverDirectory } from '../../shared/embedded/directories.js'
import { callKeeper } from '../../shared/link/election.js'
import { keeperDirectory, logFileOf, privateFolder } from '../../shared/link/keeper-directory.js'
import { LINGER_MS } from '../../shared/link/linger.js'
import { type Handlers, Peer } from '../../shared/link/peer.js'
import {
  type ClientRequests,
  FIRST_REQUEST,
  type KeeperRequests,
  type ServerRequest,
} from '../../shared/link/protocol.js'
import { blamingFullDisk } from '../../shared/support/files.js'
import { digest } from '../../shared/support/ids.js'
import { say } from '../../shared/support/say.js'
import { spawnDetached } from '../../shared/support/spawn-detached.js'
import { poll, turn } from '../../shared/support/time.js'
import { expectEviction } from './eviction.js'
import { loadPg } from './load-pg.js'
import { thisRun } from './run-id.js'
import { sendableAddress } from './sendable-address.js'
import { sayServerUnderTurborepo } from './turborepo-notice.js'

const START_MS = 180_000

/** A socket to the keeper. Whatever was leased through it ends when it closes. */
export type KeeperLink = Peer<KeeperRequests, ClientRequests>

/** Connects to the keeper of the embedded server, or else of this run, and starts it if need be. */
export function linkToKeeper(
  settings: Settings,
  handlers: Partial<Handlers<ClientRequests>> = {},
): Promise<KeeperLink> {
  return findOrStartKeeper(settings, handlers).catch(error => {
    const mayBeOfFiles = codeOf(error) === 'EMBEDDED_SERVER_FAILED' || messageOf(error).includes('ENOSPC')
    throw mayBeOfFiles ? blamingFullDisk(error, settings.cacheDir ?? tmpdir()) : error
  })
}

async function findOrStartKeeper(
  settings: Settings,
  handlers: Partial<Handlers<ClientRequests>>,
): Promise<KeeperLink> {
  const server = await serverRequest(settings)
  const directory = keeperDirectory(
    settings.cacheDir,
    'embedded' in server ? server.embedded.directory : thisRun(settings.runId).id,
  )
  let candidate: ChildProcess | undefined
  const link = await poll(START_MS, async () => {
    const link = await linkTo(directory, settings, server, handlers)
    if (link) return link
    if (candidate?.exitCode) throw didNotStart(directory)
    if (!candidate || candidate.exitCode === 0 || candidate.signalCode) {
      candidate = startKeeper(directory, server)
      loadPgMeanwhile()
    }
    return undefined
  })
  if (!link) throw didNotStart(directory)
  return link
}

/** Connects to the keeper that has this directory, if one does. */
export async function linkTo(
  directory: string,
  settings: Settings,
  server?: ServerRequest,
  handlers: Partial<Handlers<ClientRequests>> = {},
): Promise<KeeperLink | undefined> {
  const call = await callKeeper(directory)
  if (!call) return undefined
  const link = new Peer<KeeperRequests, ClientRequests>(
    call.socket,
    call.nextLine,
    { ...DEFAULT_HANDLERS, ...handlers },
    () => keeperLost(directory),
  )
  const { id, pid } = thisRun(settings.runId)
  const kind = server && 'embedded' in server ? 'embedded' : 'own'
  const reportFile = join(
    privateFolder(settings.cacheDir, 'reports'),
    `${reportPrefix(settings)}${kind}.json`,
  )
  link.tell('hello', {
    run: { id, pid },
    pid: process.pid,
    ppid: process.ppid,
    server,
    reportFile,
    reportWanted: settings.report,
    lingerMs: settings.lingerMs ?? LINGER_MS,
  })
  return link
}

/** How the names of this project's report files begin. */
export function reportPrefix({ project }: Settings): string {
  return `${digest(project, 12)}-`
}

const DEFAULT_HANDLERS: Handlers<ClientRequests> = {
  say,
  expectEviction,
  turn,
  hasConnection,
  record: () => {},
  migrate: () => {},
  runResetFunction: () => {},
}

/**
 * The keeper asks this while a client logs in, when its socket keeps the process alive and so is among the active
 * handles. A runtime that does not list those, or a driver that is not JavaScript, gets the answer no. Resets then
 * wait for a short silence from that client, in place of a turn of the event loop.
 */
function hasConnection(fromPort: number, toPort: number): boolean {
  const handles = (process as { _getActiveHandles?(): Partial<Socket>[] })._getActiveHandles?.() ?? []
  return handles.some(handle => handle.localPort === fromPort && handle.remotePort === toPort)
}

async function serverRequest(settings: Settings): Promise<ServerRequest> {
  const { server, postgres: need } = settings
  sayServerUnderTurborepo(settings)
  if (server.kind === 'external') {
    return {
      location: { address: await sendableAddress(await server.address()), source: server.source, need },
    }
  }
  const binaries = choosePostgres(need, server.binDir)
  return {
    embedded: {
      choice: server,
      binDirectory: binaries.directory,
      directory: serverDirectory(server, binaries),
    },
  }
}

/** Flags that make V8 optimise sooner would speed a reset up by 7%, but they differ between versions of Node. */
function startKeeper(directory: string, server: ServerRequest): ChildProcess {
  mkdirSync(directory, { recursive: true, mode: 0o700 })
  const log = openSync(logFileOf(directory), 'a', 0o600)
  // Node reads extra certificates before it runs any script, and the embedded server has no TLS that would need them.
  const variables = 'embedded' in server && {
    [FIRST_REQUEST]: JSON.stringify(server.embedded),
    NODE_EXTRA_CA_CERTS: undefined,
  }
  const keeper = spawnDetached(KEEPER_SCRIPT, [directory], ['ignore', log, log], { ...variables })
  closeSync(log)
  return keeper.on('error', () => {})
}

/** The first query would load pg, and until a new keeper answers this process has nothing else to do. */
function loadPgMeanwhile(): void {
  try {
    loadPg()
  } catch {
    // A suite that has mocked pg may never use db.pool. One that does gets this error then.
  }
}

function didNotStart(directory: string): PgtestError {
  return new PgtestError(
    'EMBEDDED_SERVER_FAILED',
    `The keeper, our background process, did not start. See ${logFileOf(directory)}.`,
  )
}

function keeperLost(directory: string): PgtestError {
  const message = `The keeper, the background process that holds the databases, has ended, and its leases with it. The next acquire starts another. If it crashed, see ${logFileOf(directory)}.`
  return new PgtestError('SERVER_LOST', message)
}
