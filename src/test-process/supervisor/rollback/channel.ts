import type { Client, QueryConfig, QueryResult, Submittable } from 'pg'
import type { LeaseClient } from '../pg/lease-client.js'

/** What a client of `db.pool` talks through under `rollback()`: the real connection, or one client's share of it. */
export interface Channel {
  /** The real connection, for its events, its process id and its last query. */
  readonly client: LeaseClient
  /** As of the last answer: idle, in a transaction, or in one that has failed. */
  status(): 'I' | 'T' | 'E'
  query(query: QueryConfig): Promise<QueryResult>
  /** Runs a cursor or a COPY stream. Resolves when the connection is free again. */
  submit(query: Submittable): Promise<void>
  /** Whatever it holds is let go, as if it had disconnected. */
  close(): void
}

/** Connects the real connection. */
export async function openChannel(client: LeaseClient): Promise<Channel> {
  let status: ReturnType<Channel['status']> = 'I'
  let ended = false
  // Every client of the pool listens to this one.
  client.setMaxListeners(0).once('end', () => (ended = true))
  client.connection.prependListener('readyForQuery', message => (status = message.status))
  await client.connect()
  return {
    client,
    status: () => status,
    query: query => client.query(query),
    submit: query => {
      client.query(query)
      return ended ? Promise.resolve() : untilFree(client)
    },
    close: () => void client.end(),
  }
}

function untilFree(client: Client): Promise<void> {
  return new Promise(resolve => {
    const done = (): void => {
      client.off('drain', done).off('end', done)
      resolve()
    }
    client.on('drain', done).on('end', done)
  })
}
