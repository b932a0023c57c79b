import { once } from 'node:events'
import { createServer } from 'node:net'
import { codeOf, PgtestError } from '../../errors.js'
import { digest } from '../../shared/support/ids.js'

/**
 * Keeps a second init out of the working directory for as long as this process lives, since each could take back the
 * other's edit. The lock is a listening socket, which the system frees however the process ends.
 */
export async function lockProject(): Promise<void> {
  const id = digest(process.cwd(), 16)
  const name = { linux: `\0pgtest-init-${id}`, win32: `\\\\.\\pipe\\pgtest-init-${id}` }[
    String(process.platform)
  ]
  // Other systems have no socket with a name and no file, so there the folder chooses a port on loopback.
  const address = name
    ? { path: name }
    : { host: '127.0.0.1', port: 20_000 + (Number.parseInt(id.slice(0, 6), 16) % 20_000) }
  await once(createServer().unref().listen(address), 'listening').catch(error => {
    if (codeOf(error) !== 'EADDRINUSE') return
    throw new PgtestError('INVALID_CONFIG', `Another init is running in ${process.cwd()}. Let it finish.`)
  })
}
