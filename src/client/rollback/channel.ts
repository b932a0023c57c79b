import type { Client, QueryConfig, QueryResult, Submittable } from 'pg'

/** What a client of `db.pool` talks through. */
export interface Channel {
  /** For its events and its process id. */
  readonly client: Client
  readonly lastQuery: string
  /** As of the last answer: idle, in a transaction, or in one that has failed. */
  status(): 'I' | 'T' | 'E'
  query(query: QueryConfig): Promise<QueryResult>
  /** Runs a cursor or a COPY stream. Resolves when the connection is free again. */
  submit(query: Submittable): Promise<void>
  /** Gives it back. Whatever the session holds is let go, as if it had disconnected. */
  close(): void
}

export interface ChannelSource {
  open(): Promise<Channel>
}

/** A source that runs all its channels in one transaction. */
export interface Interception extends ChannelSource {
  /** Ends the transaction. The next query starts another. Never rejects. */
  end(how: { commit: boolean }): Promise<void>
}
