// The two ways to find the tables and sequences that were written to: by the counters, and by a scan.
import type { ResetContext } from '../context.js'
import type { Table } from '../inventory.js'
import type { TargetState } from '../target-state.js'
import { type Changes, NO_CHANGES } from './changes.js'
import { isWritten, type Moved } from './counters.js'
import { countByAge, pagesOfUsed } from './scan.js'

const TYPICAL_ROWS_PER_PAGE = 80
const PG_CLASS = 1259

/** A transaction that truncates and drops a table, and is rolled back, loses the count of what it had inserted. */
export async function withForgotten(
  { connection }: ResetContext,
  target: TargetState,
  moved: Moved,
): Promise<Moved> {
  if (!moved.get(PG_CLASS)?.edited) return moved
  const unmoved = target.storedTables.filter(({ oid, rows }) => rows !== null && !isWritten(moved.get(oid)))
  const used = await pagesOfUsed(connection, unmoved)
  const grown = unmoved.filter(({ oid, rows, pages }) => (used.get(oid) ?? 0) > (rows === 0 ? 0 : pages))
  return new Map([
    ...moved,
    ...grown.map(({ oid }) => [oid, { added: 1, edited: 1, maintained: 0 }] as const),
  ])
}

export async function countedChanges(
  { connection }: ResetContext,
  target: TargetState,
  moved: Moved,
): Promise<Changes> {
  const written = [...moved].flatMap(([oid, activity]) => {
    const table = target.table(oid)
    return table && hasFile(table) && isWritten(activity) ? { table, ...activity } : []
  })
  // A test that edits only its own rows has left the seeds alone.
  const doubtful = written.filter(({ table, edited }) => table.rows && edited > 0).map(({ table }) => table)
  const counts = await countByAge(connection, doubtful, target.horizonOf, false)
  return {
    ...NO_CHANGES,
    tables: written.map(({ table, added, edited }) => ({
      table,
      added,
      onlyAdded: edited === 0,
      seedsEdited: table.rows === null || (counts.get(table.oid)?.old ?? table.rows) !== table.rows,
    })),
    sequences: target.sequences.filter(({ oid }) => moved.has(oid)),
  }
}

/** Examines every table. Setting a sequence costs no more than reading it, so all count as changed. */
export async function scannedChanges(
  { connection }: ResetContext,
  target: TargetState,
  moved: Moved | undefined,
): Promise<Changes> {
  const tables = target.storedTables
  const used = await pagesOfUsed(connection, tables)
  const seeded = tables.filter(table => table.rows)
  const counts = await countByAge(connection, seeded, target.horizonOf, true)
  const changes = tables.flatMap(table => {
    const { old, fresh } = counts.get(table.oid) ?? { old: 0, fresh: 0 }
    const newPages = (used.get(table.oid) ?? 0) - (table.rows === 0 ? 0 : table.pages)
    const added = Math.max(fresh, newPages * TYPICAL_ROWS_PER_PAGE)
    const seedsEdited = old !== table.rows
    // Dead rows that fit in the last page show only in the counters, which can add to a scan if not replace it.
    // They may tell of tests that were reset long ago, so they do not count for a table that has no pages.
    const written = added > 0 || seedsEdited || (used.has(table.oid) && isWritten(moved?.get(table.oid)))
    return written ? { table, added, onlyAdded: false, seedsEdited } : []
  })
  return { ...NO_CHANGES, tables: changes, sequences: target.sequences }
}

function hasFile({ kind }: Table): boolean {
  return kind === 'table' || kind === 'materialized'
}
