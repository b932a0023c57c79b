import type { Connection } from '../../shared/server/connection.js'
import { qualified } from '../../shared/server/sql.js'

export interface Guarded {
  readonly schema: string
  readonly name: string
  /** Whether row security hides its rows from us only because it is forced on its owner. */
  readonly forced?: boolean
}

/** Reads every row of these tables, by lifting forced row security in a transaction that is rolled back. */
export async function revealing<T>(
  connection: Connection,
  tables: readonly Guarded[],
  read: () => Promise<T>,
): Promise<T> {
  const lifts = tables
    .filter(({ forced }) => forced)
    .map(table => `ALTER TABLE ONLY ${qualified(table)} NO FORCE ROW LEVEL SECURITY`)
  if (lifts.length === 0) return read()
  try {
    await connection.run(['BEGIN', ...lifts].join(';\n'))
    return await read()
  } finally {
    if (connection.alive) await connection.run('ROLLBACK')
  }
}
