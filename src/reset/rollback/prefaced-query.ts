import { type Connection, Query, type QueryConfig, type QueryResult } from 'pg'
import type { Channel } from '../../server/channel.js'

/** Runs statements of ours and then the user's query, in one round trip. Only the query's result comes back. */
export async function queryAfter(
  channel: Channel,
  preface: readonly string[],
  config: QueryConfig,
): Promise<QueryResult> {
  let outcome: { error?: unknown; result?: QueryResult } | undefined
  // Unnamed: pg would take the first ParseComplete, which is ours, for the named statement's.
  const query = new Query(Object.create(config, { name: { value: undefined } }))
  const { submit, handleCommandComplete, handleError, requiresPreparation } = query as unknown as Record<
    string,
    (...args: unknown[]) => unknown
  >
  let unanswered = preface.length
  Object.assign(query, {
    // When pg cannot serialise a value it calls back twice: with the error, and then with an empty result.
    callback: (error: unknown, result: QueryResult) => (outcome ??= { error, result }),
    submit(connection: Connection): unknown {
      connection.stream.cork()
      try {
        for (const text of preface) {
          connection.parse({ name: '', text, types: [] }, true)
          connection.bind({}, true)
          connection.execute({}, true)
        }
        return submit?.call(query, connection)
      } finally {
        connection.stream.uncork()
      }
    },
    handleCommandComplete: (...args: unknown[]) =>
      unanswered-- > 0 || handleCommandComplete?.apply(query, args),
    handleError(error: unknown, connection: Connection): unknown {
      // After an error in the preface the server skips everything up to a Sync, and a simple query has none.
      if (unanswered > 0 && !requiresPreparation?.call(query)) connection.sync()
      return handleError?.call(query, error, connection)
    },
  })
  await channel.submit(query)
  if (outcome?.result) return outcome.result
  throw outcome?.error ?? new Error('Connection terminated unexpectedly')
}
