import type { Connection } from '../../server/connection.js'
import { qualified } from '../../server/sql.js'
import { batches } from '../../support/batches.js'
import { revealing } from '../bypass-row-security.js'
import { RELATIONS_PER_STATEMENT, type Table } from '../inventory.js'
import { FIRST_VERSION_WITH_COUNTERS } from './counters.js'

/** No reset overlaps this many newer transactions; a row further "ahead" is an ancient, frozen one. */
const FUTURE = -1_000_000

/** SQL for "this row was written after the transaction `horizon`". */
export function isNewerThan(horizon: string): string {
  return `age(xmin) < (SELECT age(${horizon})) AND age(xmin) > ${FUTURE}`
}

/** The size of each table that has any. An empty table has none, since resets vacuum it away. */
export async function sizesOfUsed(
  connection: Connection,
  tables: readonly Table[],
): Promise<Map<number, number>> {
  if (tables.length === 0) return new Map()
  const rows = await connection.often<{ oid: number; bytes: number }>(
    `SELECT oid, bytes FROM unnest($1::oid[]) AS oid, pg_relation_size(oid) AS bytes WHERE bytes > 0`,
    [`{${tables.map(table => table.oid)}}`],
  )
  return new Map(rows.map(({ oid, bytes }) => [oid, bytes]))
}

export interface Census {
  /** Rows that have been there, untouched, since the table's horizon. */
  readonly old: number
  readonly fresh: number
  /** Whether its file shows use that its rows may not: writes that were rolled back, or a vacuum. */
  readonly disturbed: boolean
}

/** `often` keeps the plans, which is worth it when the same tables are counted at every reset. */
export async function countByAge(
  connection: Connection,
  tables: readonly Table[],
  horizonOf: (table: Table) => string,
  often: boolean,
): Promise<Map<number, Census>> {
  const counts = new Map<number, Census>()
  for (const batch of batches(tables, RELATIONS_PER_STATEMENT)) {
    const text = batch
      .map((table, index) => {
        const fresh = `count(*) FILTER (WHERE ${isNewerThan(`($1::xid[])[${index + 1}]`)})`
        return `SELECT ${table.oid} AS oid, count(*) AS total, ${fresh} AS fresh, ${isDisturbed(table)} AS disturbed
                FROM ONLY ${qualified(table)}`
      })
      .join('\nUNION ALL ')
    const rows = await revealing(connection, batch, () =>
      connection[often ? 'often' : 'run']<{ oid: number; total: number; fresh: number; disturbed: boolean }>(
        text,
        [batch.map(horizonOf)],
      ),
    )
    for (const { oid, total, ...rest } of rows) counts.set(oid, { old: total - rest.fresh, ...rest })
  }
  return counts
}

function isDisturbed({ oid, pages, packed }: Table): string {
  // A vacuum need not give back a long table's last few pages, so its size says nothing.
  if (pages > 1 && !packed) return 'false'
  const bytes = `pg_relation_size(${oid})${packed ? ` + pg_relation_size(${oid}, 'fsm')` : ''}`
  // Dead rows that fit in the last page show only in the counters, which can add to a scan if not replace it.
  const dead = `CASE WHEN current_setting('server_version_num')::int >= ${FIRST_VERSION_WITH_COUNTERS * 10_000}
                THEN pg_stat_get_dead_tuples(${oid}) > 0 ELSE false END`
  return `${bytes} > ${pages} * current_setting('block_size')::int OR ${dead}`
}
