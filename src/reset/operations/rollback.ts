import { sizesOfUsed } from '../detect/scan.js'
import type { TableChange } from '../detect/watcher.js'
import type { Operation, ResetOperation } from '../operation.js'
import { Restorer } from './restore.js'

const MOST_DEAD_ROWS = 100
const PAGE_BYTES = 8192

/**
 * As `restore()`, but the test runs in one transaction behind `db.pool`, whose `BEGIN`, `COMMIT` and
 * `ROLLBACK` become savepoints. Whatever escapes the transaction is restored too.
 */
export function rollback(): ResetOperation {
  // Loaded here, so that users of the other operations do not pay for the SQL splitter.
  const shared =
    require('../../client/rollback/shared-transaction.js') as typeof import('../../client/rollback/shared-transaction.js')
  const operation: Operation = {
    kind: 'rollback',
    family: 'rollback',
    attach: context => new LazyRestorer(context),
    intercept: source => new shared.SharedTransaction(source),
  }
  return operation
}

class LazyRestorer extends Restorer {
  /**
   * Rows that were only inserted leave no slot that a later row could take. While they fit in one page, a
   * single connection adds its rows after them, in order, so the vacuum can wait.
   */
  protected override async canPostponeVacuum(changes: readonly TableChange[]): Promise<boolean> {
    const added = changes.reduce((sum, change) => sum + change.added, 0)
    const tidy = changes.every(({ table, onlyAdded }) => onlyAdded && table.rows === 0)
    if (added === 0 || added > MOST_DEAD_ROWS || !tidy) return false
    const sizes = await sizesOfUsed(
      this.context.connection,
      changes.map(({ table }) => table),
    )
    return [...sizes.values()].every(bytes => bytes <= PAGE_BYTES)
  }
}
