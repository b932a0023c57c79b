// The keeper: a detached process that runs one project's embedded server while anybody is connected to it.
import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { randomId } from '../../support/ids.js'
import { within } from '../../support/time.js'
import { lineReader, takeOffice } from './election.js'

const SIGN_MS = 60_000

async function main(binDirectory: string, directory: string): Promise<void> {
  const listener = createServer().listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const { port } = listener.address() as AddressInfo
  const notice = { pid: process.pid, port, sign: randomId(32), countersign: randomId(32) }
  if (!(await takeOffice(directory, notice))) return

  // Loaded only now, because several candidates may start at once and all but one leave.
  const { Keeper } = require('./keeper.js') as typeof import('./keeper.js')
  const keeper = new Keeper(binDirectory, directory)
  const sockets = new Set<Socket>()
  listener.on('connection', async socket => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
    const sign = await within(SIGN_MS, 'the sign', lineReader(socket)()).catch(() => undefined)
    if (sign !== notice.sign || socket.destroyed) return socket.destroy()
    socket.write(`${notice.countersign}\n`)
    return keeper.serve(socket)
  })
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => keeper.stop())

  const sync = await keeper.stopped
  listener.close()
  for (const socket of sockets) socket.destroy()
  await sync?.().catch(() => {})
}

main(process.argv[2] as string, process.argv[3] as string).then(() => process.exit())
