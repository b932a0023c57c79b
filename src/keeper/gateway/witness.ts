import type { ClientStatement } from '../../shared/link/lease-types.js'

/** What the gateway reports about one database, so that a reset knows how much to examine. */
export interface Witness {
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
