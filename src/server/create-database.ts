import { digest } from '../support/ids.js'
import { type Label, labelSql } from './label.js'
import type { Server } from './server.js'
import { identifier } from './sql.js'

/**
 * CREATE DATABASE cannot share a transaction with COMMENT, and we may die between the two. So a database
 * is born closed, with this connection limit, which nobody else would choose, and loses both when labelled.
 */
export function birthmarkOf(name: string): number {
  return 2 ** 30 + Number.parseInt(digest(['pgtest', name], 7), 16)
}

export interface NewDatabase {
  readonly name: string
  readonly from: string
  readonly owner: string
  readonly label: Label
  /** Statements to run with the labelling. */
  readonly setUp?: readonly string[]
}

/** The caller holds the lock on `name`. */
export async function createDatabase(server: Server, database: NewDatabase): Promise<void> {
  const name = identifier(database.name)
  // FILE_COPY is several times quicker, but syncs every file and forces checkpoints where fsync is on.
  const strategy = !server.traits.fsync && server.traits.version >= 15 ? 'STRATEGY FILE_COPY' : ''
  await server.control.run(`
    CREATE DATABASE ${name} TEMPLATE ${identifier(database.from)} OWNER ${identifier(database.owner)}
      ALLOW_CONNECTIONS false CONNECTION LIMIT ${birthmarkOf(database.name)} ${strategy}`)
  await server.control.run(
    [
      labelSql(database.name, database.label),
      `ALTER DATABASE ${name} ALLOW_CONNECTIONS true CONNECTION LIMIT -1`,
      ...(database.setUp ?? []),
    ].join(';\n'),
  )
}
