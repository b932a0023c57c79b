// A server takes seconds to start, and until it listens its port looks free. If a second worker chose the same port,
// one worker's tests could reach the other's server and database. So a worker holds the UDP port of the same number
// in the meantime. That does not hinder the server, and the system releases it even if the worker is killed.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { codeOf } from '../../../errors.js'

export interface ReservedPort {
  readonly port: number
  release(): void
}

/** A TCP port that is free at both of localhost's addresses, and that no other worker will choose until it is released. */
export async function reservePort(): Promise<ReservedPort> {
  for (;;) {
    const port = await tryListening(0, '127.0.0.1')
    const lock = createSocket('udp4')
    try {
      await once(lock.bind(port, '127.0.0.1'), 'listening')
      await tryListening(port, '::1').catch(error => {
        // Any other error means that the machine has no IPv6.
        if (codeOf(error) === 'EADDRINUSE') throw error
      })
      return { port, release: () => lock.close() }
    } catch (error) {
      lock.close()
      if (codeOf(error) !== 'EADDRINUSE') throw error
    }
  }
}

async function tryListening(port: number, host: string): Promise<number> {
  const server = createServer().listen(port, host)
  await once(server, 'listening')
  const chosen = (server.address() as AddressInfo).port
  await once(server.close(), 'close')
  return chosen
}
