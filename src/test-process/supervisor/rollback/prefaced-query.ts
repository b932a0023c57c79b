import { type Connection, Query, type QueryConfig, type QueryResult } from 'pg'
import type { Channel } from './channel.js'

/** The methods by which pg drives a query. It does not declare them, but pg-cursor relies on them too. */
interface Driven {
  submit(connection: Connection): void
  requiresPreparation(): boolean
  handleCommandComplete(message: unknown, connection: Connection): void
  handleError(error: unknown, connection: Connection): void
}

const DrivenQuery = Query as unknown as new (
  config: QueryConfig,
  callback: (error: unknown, result: QueryResult) => void,
) => Driven

class PrefacedQuery extends DrivenQuery {
  preface: readonly string[] = []
  #answered = 0

  override submit(connection: Connection): void {
    connection.stream.cork()
    for (const text of this.preface) {
      connection.parse({ name: '', text, types: [] }, true)
      connection.bind({}, true)
      connection.execute({}, true)
    }
    super.submit(connection)
    connection.stream.uncork()
  }

  override handleCommandComplete(message: unknown, connection: Connection): void {
    if (this.#answered++ >= this.preface.length) super.handleCommandComplete(message, connection)
  }

  override handleError(error: unknown, connection: Connection): void {
    // After an error in the preface the server skips everything up to a Sync, and a simple query has none.
    if (this.#answered < this.preface.length && !this.requiresPreparation()) connection.sync()
    super.handleError(error, connection)
  }
}

/** Runs statements of ours and then the user's query, in one round trip. Only the query's result comes back. */
export async function queryAfter(
  channel: Channel,
  preface: readonly string[],
  config: QueryConfig,
): Promise<QueryResult> {
  let outcome: { error?: unknown; result?: QueryResult } | undefined
  // Unnamed, or pg would take the first ParseComplete, which is ours, for the named statement's.
  const query = new PrefacedQuery(
    { ...config, name: undefined },
    (error, result) => (outcome ??= { error, result }),
  )
  query.preface = preface
  await channel.submit(query)
  if (outcome?.result) return outcome.result
  throw outcome?.error ?? new Error('Connection terminated unexpectedly')
}
