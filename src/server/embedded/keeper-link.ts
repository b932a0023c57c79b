import type { ChildProcess } from 'node:child_process'
import { closeSync, openSync } from 'node:fs'
import { join } from 'node:path'
import type { EmbeddedChoice } from '../../config/server-choice.js'
import { PgtestError } from '../../errors.js'
import { spawnDetached } from '../../support/spawn-detached.js'
import { poll, within } from '../../support/time.js'
import type { Location } from '../server.js'
import { type Binaries, findBinaries } from './binaries.js'
import { serverDirectory } from './directories.js'
import { callKeeper } from './election.js'

const START_MS = 180_000
const KEEPER_LOG = 'keeper.log'

export type KeeperReply = { location: Location } | { error: string }

/** An open socket to the keeper. The embedded server runs for as long as anybody holds one. */
export interface KeeperLink {
  readonly location: Location
  close(): void
}

export async function linkToKeeper(choice: EmbeddedChoice): Promise<KeeperLink> {
  const binaries = findBinaries(choice.binDir)
  const directory = serverDirectory(choice, binaries)
  let candidate: ChildProcess | undefined
  const link = await poll(START_MS, async () => {
    const link = await askForLocation(directory)
    if (link) return link
    if (candidate?.exitCode) throw keeperFailed(directory)
    if (!candidate || candidate.exitCode === 0 || candidate.signalCode)
      candidate = startKeeper(binaries, directory)
    return undefined
  })
  if (!link) throw keeperFailed(directory)
  return link
}

async function askForLocation(directory: string): Promise<KeeperLink | undefined> {
  const call = await callKeeper(directory)
  if (!call) return undefined
  const close = (): void => void call.socket.destroy()
  try {
    // A keeper that is stopping says nothing, and hangs up when the way is clear for the next.
    const line = await within(START_MS, `the embedded server in ${directory} to start`, call.nextLine())
    if (line === undefined) return undefined
    const reply: KeeperReply = JSON.parse(line)
    if ('error' in reply) throw new PgtestError('EMBEDDED_SERVER_FAILED', reply.error)
    call.socket.unref()
    return { location: reply.location, close }
  } catch (error) {
    close()
    throw error
  }
}

function startKeeper(binaries: Binaries, directory: string): ChildProcess {
  const log = openSync(join(directory, KEEPER_LOG), 'a', 0o600)
  const args = [binaries.directory, directory]
  const keeper = spawnDetached(require.resolve('./keeper-main.js'), args, ['ignore', log, log])
  closeSync(log)
  return keeper.on('error', () => {})
}

function keeperFailed(directory: string): PgtestError {
  const message = `The embedded server's keeper did not start. See ${join(directory, KEEPER_LOG)}, or set PGTEST_URL.`
  return new PgtestError('EMBEDDED_SERVER_FAILED', message)
}
