// The keeper's process. It is started detached, with the directory in which clients will look for it.
import { rmSync, statSync } from 'node:fs'
import { takeCharge } from '../shared/link/election.js'
import { logFileOf } from '../shared/link/keeper-directory.js'
import { FIRST_REQUEST } from '../shared/link/protocol.js'
import { turn } from '../shared/support/time.js'
import type { Keeper } from './keeper.js'

async function main(directory: string): Promise<void> {
  // Several candidates may start at once, and all but one leave. So the code is loaded only by the one in charge.
  let loading: Promise<Keeper> | undefined
  const load = (): Promise<Keeper> => (loading ??= loadKeeper())
  const charge = await takeCharge(directory, call => load().then(keeper => keeper.serve(call)))
  if (!charge) return
  const stop = (): unknown => load().then(keeper => keeper.stop())
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop)
  // An unhandled rejection is only logged, since no request is waiting for that promise. An uncaught exception may
  // leave requests unanswered, so the keeper stops, which closes the sockets and fails those requests.
  process.on('unhandledRejection', console.error).on('uncaughtException', error => {
    console.error(error)
    stop()
  })

  const keeper = await load()
  await keeper.untilIdle()
  const lastStep = await keeper.shutDown()
  if (!charge.lost) removeFiles(directory)
  charge.giveUp()
  // The next keeper may have started the server again. If syncing fails, the data is just not marked as synced.
  await lastStep?.().catch(() => {})
}

/** Loading the pools and the gateway takes as long as PostgreSQL takes to start, so the server is launched first. */
async function loadKeeper(): Promise<Keeper> {
  require('../shared/support/preload-pg.js')
  const { EmbeddedServer } =
    require('./embedded/embedded-server.js') as typeof import('./embedded/embedded-server.js')
  const request = process.env[FIRST_REQUEST]
  const embedded = request ? EmbeddedServer.starting(JSON.parse(request)) : undefined
  // Before it launches a stopped server, the start waits for nothing but a few turns of the event loop.
  await turn()
  return new (require('./keeper.js') as typeof import('./keeper.js')).Keeper(embedded)
}

function removeFiles(directory: string): void {
  const log = logFileOf(directory)
  // On Windows the name of a file that is removed while open stays taken, and the next keeper could not open it.
  const removable = process.platform !== 'win32' && statSync(log, { throwIfNoEntry: false })?.size === 0
  if (removable) rmSync(log, { force: true })
  rmSync(directory, { recursive: true, force: true })
}

main(process.argv[2] as string).then(
  () => process.exit(),
  error => {
    console.error(error)
    process.exit(1)
  },
)
