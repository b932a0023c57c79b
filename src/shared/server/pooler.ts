import type { Address } from '../config/address.js'
import { Connection } from './connection.js'

const ROUNDS = 3

/** Two real sessions have two backends, and keep them. Behind a transaction pooler they share or swap. */
export async function isTransactionPooler(address: Address, first: Connection): Promise<boolean> {
  const second = await Connection.bare(address)
  try {
    const backends = new Set<number>()
    const pairs = new Set<string>()
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, connection] of [first, second].entries()) {
        const { pid } = await connection.one<{ pid: number }>('SELECT pg_catalog.pg_backend_pid() AS pid')
        backends.add(pid)
        pairs.add(`${index}:${pid}`)
      }
    }
    return backends.size !== 2 || pairs.size !== 2
  } finally {
    await second.close()
  }
}
