import type { ClientStatement } from '../../shared/link/lease-types.js'

/** Where the gateway notes how its clients use one database, so that the next reset knows how much to examine. */
export interface UsageLog {
  /** The gateway has opened a session. PostgreSQL counts sessions too, so the difference reveals other clients. */
  sessionOpened(): void
  /** A client has sent something, or a login has run the user's code. */
  used(): void
  /** The statistics counters may have missed something. */
  uncounted(cause: 'statement' | 'visitor'): void
  statement(statement: ClientStatement): void
  /** The server has answered that statement with an error. */
  failed(statement: ClientStatement): void
}
