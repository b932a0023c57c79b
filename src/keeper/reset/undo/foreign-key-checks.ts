import { NeedsClone, type ResetContext } from '../context.js'
import type { TableChange } from '../detect/changes.js'
import { countByAge } from '../detect/scan.js'
import type { References } from '../references.js'
import type { TargetState } from '../target-state.js'

/** A clone takes about as long as this many checks. */
const CHECKS_PER_CLONE = { always: 5000, perTable: 6 }

/**
 * Unless our connection is a replica, PostgreSQL looks for each deleted row in each table that refers to it. Throws
 * if deleting the rows that these changes added would take longer than a new clone.
 */
export async function requireFewChecks(
  { connection }: ResetContext,
  target: TargetState,
  references: References,
  changes: readonly TableChange[],
): Promise<void> {
  const checksFor = (rowsOf: (change: TableChange) => number): number =>
    changes.reduce((sum, change) => sum + rowsOf(change) * references.referrersOf(change.table).length, 0)
  const most = CHECKS_PER_CLONE.always + CHECKS_PER_CLONE.perTable * target.tables.length
  if (checksFor(({ added }) => added) <= most) return
  // `added` also counts rows that were rolled back, or that an earlier reset has removed. So count them before giving
  // up.
  const readable = changes.map(({ table }) => table).filter(table => table.readable)
  const counts = await countByAge(connection, readable, target.horizonOf, false)
  const checks = checksFor(({ table, added }) => counts.get(table.oid)?.fresh ?? added)
  if (checks > most) throw new NeedsClone('too much was written', `about ${checks} checks of foreign keys`)
}
