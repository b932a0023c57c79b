// Two things about a table change without any change to its rows or its definition: its file, and the planner's
// estimates of its size. The estimates decide plans, and so the order of a query that has no ORDER BY. A reset
// therefore reads both from `pg_class`, and compares them with the target's.
import type { Statement } from '../../../shared/server/pipeline.js'
import type { Table } from '../inventory.js'

/** What `pg_class` says of a table or index, apart from its definition. */
export interface Storage {
  /** TRUNCATE, REINDEX and whatever else rewrites a relation give it a new file. */
  readonly file: string
  /** What the planner believes: `relpages`, `reltuples`, `relallvisible` and `relallfrozen`, with spaces between them. */
  readonly estimate: string
}

/** The estimate of a new table. The planner takes -1 rows to mean "unknown", and then assumes ten pages. */
export const NEVER_MEASURED = '0 -1 0 0'

const PAGES_ASSUMED = 10

const ESTIMATE = `concat_ws(' ', relpages, reltuples, relallvisible, relallfrozen)`

/** `relallfrozen` came with PostgreSQL 18. Where `pg_class` lacks it, that name in a subquery means this zero. */
const OLDER_VERSIONS = '(SELECT 0 AS relallfrozen) older'

/** The statement whose row `parseStorage` takes. One long value is much quicker to send than a row for each. */
export const ALL_STORAGE: Statement = {
  text: `SELECT (
           SELECT string_agg(concat_ws(':', oid, relfilenode, ${ESTIMATE}), ',')
           FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p', 'm', 'f', 'i') AND relpersistence <> 't'
         ) AS list FROM ${OLDER_VERSIONS}`,
  keepPlan: true,
}

export function parseStorage({ list }: { list: string | null }): Map<number, Storage> {
  const storage = new Map<number, Storage>()
  for (const entry of list?.split(',') ?? []) {
    const [oid, file = '', estimate = ''] = entry.split(':')
    storage.set(Number(oid), { file, estimate })
  }
  return storage
}

export interface Measured extends Storage {
  readonly oid: number
  /** The true size of its file. */
  readonly pages: number
}

/** A statement that gives a `Measured` row for each of these relations. */
export function measuring(oids: readonly number[]): Statement {
  return {
    text: `SELECT measured.* FROM ${OLDER_VERSIONS}, LATERAL (
             SELECT oid, relfilenode::text AS file, ${ESTIMATE} AS estimate,
                    pg_relation_size(oid) / current_setting('block_size')::int AS pages
             FROM pg_class WHERE oid = ANY ($1::oid[])
           ) measured`,
    values: [oids],
    keepPlan: true,
  }
}

/** The number of rows in an estimate, which is -1 if the relation has never been measured. */
export function estimatedRows(estimate: string | undefined): number {
  return Number((estimate ?? NEVER_MEASURED).split(' ')[1])
}

/** Whether the planner would not notice if the table had `pages` pages instead of those that it has. */
export function isSameSizeToPlanner(table: Table, estimate: string | undefined, pages: number): boolean {
  const isAssumed = estimatedRows(estimate) < 0 && !table.inherited
  return pages === table.pages || (isAssumed && Math.max(pages, table.pages) <= PAGES_ASSUMED)
}
