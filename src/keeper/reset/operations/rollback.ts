// The keeper's part of `rollback()`. The test process has already rolled the test's transaction back, but that leaves
// dead rows and advanced sequences, and other connections may have committed. So this is `restore()`, except that it
// puts the VACUUM off for as long as no test could tell.
import type { SessionFacts } from '../context.js'
import type { Changes } from '../detect/changes.js'
import { pagesOfUsed } from '../detect/scan.js'
import { NEVER_MEASURED } from '../detect/storage.js'
import { isSmall } from '../inventory.js'
import { hasOnlyBtrees } from '../undo/indexes.js'
import { Restorer } from './restore.js'

const MOST_DEAD_ROWS = 100

/** A Restorer for a database whose tests mostly leave only dead rows. */
export class LazyRestorer extends Restorer {
  /** The tables in which the last reset found changes. */
  #lastWritten: ReadonlySet<number> = new Set()

  /** When the vacuum is put off, the same changes are found again at the next reset, with that test's added. */
  protected override async undo(changes: Changes, sessions: SessionFacts): Promise<void> {
    // Tables whose vacuum is put off are examined and emptied at every later reset. That pays only while the tests keep
    // to the same tables.
    const written = changes.tables.map(({ table }) => table.oid)
    const isRepeat = written.every(oid => this.#lastWritten.has(oid))
    this.#lastWritten = new Set(written)
    if (!isRepeat || !(await this.#canPostponeVacuum(changes)))
      return super.undo(this.#withUnseen(changes, sessions), sessions)
    const { undo } = this.rewinder
    undo.remove({ truncated: [], removals: changes.tables }, changes.sequences, sessions)
    await undo.send()
  }

  /**
   * A scan cannot see rolled-back rows in the last page of a seeded table, and here every test leaves such rows. In a
   * table of several pages they would push later rows in among the seeds, so each of those counts as written to.
   */
  #withUnseen(changes: Changes, { counted }: SessionFacts): Changes {
    if (counted) return changes
    const seen = new Set(changes.tables.map(({ table }) => table.oid))
    const unseen = this.rewinder.target.storedTables
      .filter(table => table.kind === 'table' && table.pages > 1 && isSmall(table) && !seen.has(table.oid))
      .filter(table => table.rows && table.keepsRowSizes && hasOnlyBtrees(table))
      .map(table => ({ table, added: 0, onlyAdded: false, seedsEdited: false }))
    return { ...changes, tables: [...changes.tables, ...unseen] }
  }

  /**
   * Whether the dead rows can stay for now. Rows that were only inserted leave no slot that a later row could take,
   * and while they fit in one page, new rows go after them in order. The planner assumes ten pages for a table that
   * it has never measured, so it does not notice that page either.
   */
  async #canPostponeVacuum({ tables: changes }: Changes): Promise<boolean> {
    const { target, watcher } = this.rewinder
    const added = changes.reduce((sum, change) => sum + change.added, 0)
    const tidy = changes.every(
      ({ table, onlyAdded }) =>
        onlyAdded &&
        table.rows === 0 &&
        !table.inherited &&
        hasOnlyBtrees(table) &&
        target.estimateOf(table.oid) === NEVER_MEASURED,
    )
    if (added === 0 || added > MOST_DEAD_ROWS || !tidy || watcher.isUnsettled) return false
    const tables = changes.map(({ table }) => table)
    return [...(await pagesOfUsed(this.context.connection, tables)).values()].every(pages => pages <= 1)
  }
}
