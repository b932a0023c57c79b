import type { Connection } from '../../../shared/server/connection.js'
import { displayName } from '../inventory.js'
import { readTables } from '../read-inventory.js'
import type { TargetState } from '../target-state.js'
import { countByAge } from './scan.js'

/**
 * By name, about how many rows of each table differ from the target's. A table that the target does not know counts if it has
 * any rows, and a `spared` one never does. This reads every table that has rows, and changes nothing.
 */
export async function changedTables(
  connection: Connection,
  target: TargetState,
  spared: ReadonlySet<number> = new Set(),
): Promise<Record<string, number>> {
  const rowsInTarget = (oid: number): number | null =>
    spared.has(oid) ? null : (target.table(oid) ?? { rows: 0 }).rows
  const tables = (await readTables(connection)).filter(
    ({ oid, kind, readable }) => kind === 'table' && readable && rowsInTarget(oid) !== null,
  )
  const filled = tables.filter(({ pages }) => pages > 0)
  const counts = await countByAge(connection, filled, target.horizonOf, false)
  const differences = tables.map(table => {
    const { old, fresh } = counts.get(table.oid) ?? { old: 0, fresh: 0 }
    return [displayName(table), fresh + Math.abs(old - Number(rowsInTarget(table.oid)))] as const
  })
  return Object.fromEntries(differences.filter(([, rows]) => rows > 0))
}
