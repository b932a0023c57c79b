// The queries of a scan, which finds changes by looking at the tables themselves when the counters cannot be trusted.
//
// A table that should be empty has been written to if its file has any page. In a seeded table, a row is the test's
// if its `xmin` is newer than the table's horizon, and a seed row has been edited if fewer old rows are left than
// there were.
import type { Connection } from '../../../shared/server/connection.js'
import { qualified } from '../../../shared/server/sql.js'
import { batches } from '../../../shared/support/batches.js'
import { revealing } from '../bypass-row-security.js'
import type { Table } from '../inventory.js'

/** Each relation that a statement names takes a lock, and the server's lock table is small. */
export const RELATIONS_PER_STATEMENT = 100

/**
 * Transaction ids wrap around, so a very old, frozen row can seem to come from the future. A row that seems further
 * ahead than this is taken for one of those.
 */
const FUTURE = -1_000_000

/** SQL for "this row was written after the transaction `horizon`". */
export function isNewerThan(horizon: string): string {
  return `age(xmin) < (SELECT age(${horizon})) AND age(xmin) > ${FUTURE}`
}

/** The size in pages of each table that has any. An empty table has none, since resets vacuum them away. */
export async function pagesOfUsed(
  connection: Connection,
  tables: readonly Table[],
): Promise<Map<number, number>> {
  if (tables.length === 0) return new Map()
  const rows = await connection.cached<{ oid: number; pages: number }>(
    `SELECT oid, bytes / current_setting('block_size')::int AS pages
     FROM unnest($1::oid[]) AS oid, pg_relation_size(oid) AS bytes WHERE bytes > 0`,
    [tables.map(table => table.oid)],
  )
  return new Map(rows.map(({ oid, pages }) => [oid, pages]))
}

export interface RowCounts {
  /** Rows that have been there, untouched, since the table's horizon. */
  readonly old: number
  readonly fresh: number
}

/** `keepPlan` is worth it when the same tables are counted at every reset. */
export async function countByAge(
  connection: Connection,
  tables: readonly Table[],
  horizonOf: (table: Table) => string,
  keepPlan: boolean,
): Promise<Map<number, RowCounts>> {
  const counts = new Map<number, RowCounts>()
  for (const batch of batches(tables, RELATIONS_PER_STATEMENT)) {
    const text = batch
      .map((table, index) => {
        const fresh = `count(*) FILTER (WHERE ${isNewerThan(`($1::xid[])[${index + 1}]`)})`
        return `SELECT ${table.oid} AS oid, count(*) AS total, ${fresh} AS fresh FROM ONLY ${qualified(table)}`
      })
      .join('\nUNION ALL ')
    const rows = await revealing(connection, batch, () =>
      connection[keepPlan ? 'cached' : 'run']<{ oid: number; total: number; fresh: number }>(text, [
        batch.map(horizonOf),
      ]),
    )
    for (const { oid, total, fresh } of rows) counts.set(oid, { old: total - fresh, fresh })
  }
  return counts
}
