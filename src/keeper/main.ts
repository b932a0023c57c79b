// The keeper's process. It is started detached, with the directory in which clients will look for it.
import { rmSync, statSync } from 'node:fs'
import { takeCharge } from '../shared/link/election.js'
import { logFileOf } from '../shared/link/keeper-directory.js'
import type { Keeper } from './keeper.js'

async function main(directory: string): Promise<void> {
  let keeper: Keeper | undefined
  // Loaded only when needed, because several candidates may start at once and all but one leave.
  const load = (): Keeper =>
    (keeper ??= new (require('./keeper.js') as typeof import('./keeper.js')).Keeper())
  const charge = await takeCharge(directory, call => load().serve(call))
  if (!charge) return
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => load().stop())
  // A rejection that nobody awaits leaves nobody waiting. An exception may, and stopping answers them all.
  process.on('unhandledRejection', console.error).on('uncaughtException', error => {
    console.error(error)
    load().stop()
  })

  await load().untilIdle()
  const lastStep = await load().shutDown()
  if (!charge.lost) removeFiles(directory)
  charge.giveUp()
  // The next keeper may have started the server again. If syncing fails, the data is just not marked as synced.
  await lastStep?.().catch(() => {})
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
