// Chooses how each changed table is put back. The aim is a table that no query can tell from a newly migrated one:
// the same rows in the same order, new rows landing in the same places, and the same estimates for the planner.
//
// - A table that should be empty has its rows deleted, and is vacuumed back to no pages. TRUNCATE is used only for
//   many rows, since it makes new files and must take every referring table along.
// - A seeded table that only gained rows has just those deleted, if the VACUUM after that leaves no gaps for later
//   rows to fall into. Otherwise it is emptied and refilled from memory, or packed by VACUUM FULL.
// - A seeded table whose own rows were edited is emptied and refilled.
//
// VACUUM also measures a table. A user who cannot set the estimates back must give the table a new file instead, by
// TRUNCATE or a rewrite. Where none of this can be done, or a clone would be quicker, this throws NeedsClone.
import type { Rights } from '../../../shared/server/abilities.js'
import { NeedsClone } from '../context.js'
import type { Changes, TableChange } from '../detect/changes.js'
import { isNewerThan, RELATIONS_PER_STATEMENT } from '../detect/scan.js'
import { estimatedRows } from '../detect/storage.js'
import { displayName, type Index, isSmall, type Table } from '../inventory.js'
import type { References } from '../references.js'
import type { TargetState } from '../target-state.js'
import { type IndexOn, lastsUntilItGrows } from './indexes.js'
import type { Seeds } from './seeds.js'

/** Deleting this many rows takes about as long as cloning a small template. */
const MOST_ROWS_DELETED = 50_000
/** From about this many rows on, TRUNCATE is quicker than DELETE and VACUUM. */
const ROWS_WORTH_TRUNCATING = 500
/** TRUNCATE must take along every table that refers to one, and makes several new files for each. */
const MOST_TRUNCATED_BY_CHOICE = 4
const MOST_TRUNCATED = 250
/** Rewriting a table takes about as long as truncating this many. */
const TRUNCATIONS_PER_REWRITE = 3

/** Rows to delete: those that meet `where`, or all. */
export interface Removal {
  readonly table: Table
  readonly where?: string
}

/** What a reset does to which tables, in the order of these keys. */
export interface Plan {
  readonly truncated: readonly Table[]
  /** Each is followed by a VACUUM, unless its table is `rewritten`. */
  readonly removals: readonly Removal[]
  /** Those that are emptied and then given a new file, in place of a TRUNCATE that would take many along. */
  readonly rewritten: readonly Table[]
  /** The indexes of emptied tables that must be built again, whatever their size. */
  readonly reindexed: readonly IndexOn[]
  /** The tables that get their seed rows back. */
  readonly refilled: readonly Table[]
  /** Those that VACUUM FULL copies to a new file. */
  readonly packed: readonly Table[]
  /** The tables that are vacuumed at the end, because in the target they have been vacuumed. */
  readonly revacuumed: readonly Table[]
  /** All of the above, and those that only need their estimates set back. */
  readonly affected: readonly Table[]
}

export interface Circumstances {
  readonly target: TargetState
  readonly seeds: Seeds
  readonly references: References
  readonly rights: Rights
  /** Whether our connection is a replica, on which foreign keys are not checked. */
  readonly replica: boolean
  /** Whether any session is connected whose cached plans we cannot discard. */
  readonly hasVisitors: boolean
}

export function estimatesLost(table: Table): NeedsClone {
  return new NeedsClone("this user cannot set back the planner's estimates", displayName(table))
}

/** Chooses, for each table that changed, the quickest way that leaves it as it was, to the planner as well. */
export function planReset(changes: Changes, circumstances: Circumstances): Plan {
  return new Planner(changes, circumstances).plan()
}

class Planner {
  readonly #changes: Changes
  readonly #given: Circumstances

  constructor(changes: Changes, circumstances: Circumstances) {
    this.#changes = changes
    this.#given = circumstances
  }

  plan(): Plan {
    const { tables, maintained } = this.#changes
    const { target, rights } = this.#given
    const changes = new Map(tables.map(change => [change.table, change]))
    // A test's own VACUUM has opened the gaps in such a table, just as ours would.
    for (const table of maintained.filter(table => table.kind === 'table' && !survivesVacuum(table))) {
      if (!changes.has(table)) changes.set(table, { table, added: 0, onlyAdded: false, seedsEdited: false })
    }
    const emptied = new Set(
      [...changes.values()].filter(change => this.#isToBeEmptied(change)).map(({ table }) => table),
    )
    // A table that is only emptied along with another would lose its estimate to the VACUUM just the same.
    const along = this.#withSeededReferrers([...emptied].filter(({ rows }) => rows))
    const touched = [
      ...new Set([...changes.keys(), ...maintained, ...along.filter(one => this.#needsNewFile(one))]),
    ]
    const rewritable = new Set(touched.flatMap(table => this.#rewrittenWith(table)))
    const others = touched.filter(table => !rewritable.has(table))
    const truncated = this.#chooseTruncated(others, changes, emptied)
    const rewritten = [...rewritable].filter(table => !truncated.has(table))
    for (const table of rewritten) emptied.add(table)
    for (const table of this.#withSeededReferrers(
      [...emptied].filter(table => table.rows && !truncated.has(table)),
    )) {
      emptied.add(table)
    }

    const deleted = [...new Set([...changes.keys(), ...emptied])].filter(table => !truncated.has(table))
    const rows = deleted.reduce((sum, table) => sum + (changes.get(table)?.added ?? 0), 0)
    if (target.kind === 'restored' && (rows > MOST_ROWS_DELETED || deleted.length > RELATIONS_PER_STATEMENT))
      throw new NeedsClone('too much was written', `about ${rows} rows in ${deleted.length} tables`)
    const affected = [...new Set([...touched, ...emptied, ...truncated])]
    const stored = affected.filter(({ kind }) => kind === 'table')
    const refilled = stored.filter(table => table.rows !== 0 && (emptied.has(table) || truncated.has(table)))
    // Without the right to set an estimate, only a command that measures the table can bring one back.
    const toMeasure = rights.setsEstimates ? [] : stored.filter(table => this.#wasMeasured(table))
    const packed = new Set([
      ...deleted.filter(table => !emptied.has(table) && !survivesVacuum(table)),
      ...refilled.filter(table => table.packed && !survivesVacuum(table)),
      ...toMeasure.filter(table => table.rows && !table.vacuumed),
    ])
    const large = [...packed].find(table => !isSmall(table))
    if (large) throw estimatesLost(large)
    const revacuumed = new Set([
      ...refilled.filter(table => table.vacuumed),
      ...toMeasure.filter(table => !packed.has(table) && !deleted.includes(table)),
    ])
    const additionsTo = (table: Table): string => isNewerThan(`'${target.horizonOf(table)}'::xid`)
    return {
      truncated: [...truncated],
      removals: deleted.map(table => (emptied.has(table) ? { table } : { table, where: additionsTo(table) })),
      rewritten,
      reindexed: deleted
        .filter(table => emptied.has(table) && !rewritten.includes(table) && !packed.has(table))
        .flatMap(table => this.#misshapenIndexes(table).map((index): IndexOn => [table, index]))
        .filter(([, index]) => !isSizedByEstimate(index)),
      refilled,
      packed: [...packed],
      revacuumed: [...revacuumed],
      affected,
    }
  }

  /** Whether all of its rows are to be removed. If not, only those that were added are deleted. */
  #isToBeEmptied({ table, seedsEdited }: TableChange): boolean {
    if (table.rows === 0 || seedsEdited) return true
    if (survivesVacuum(table) ? this.#misshapenIndexes(table).length === 0 : table.packed) return false
    return (
      table.validated &&
      (table.keepsRowSizes || table.pages === 1) &&
      this.#given.seeds.has(table) &&
      this.#withSeededReferrers([table]).length === 1
    )
  }

  /** The indexes that deleting rows may leave in another shape. */
  #misshapenIndexes(table: Table): Index[] {
    const lasts = (index: Index): boolean => !this.#changes.hasGrownIndex && lastsUntilItGrows([table, index])
    return table.indexes.filter(index => index.method !== 'btree' && !lasts(index))
  }

  #chooseTruncated(
    touched: readonly Table[],
    changes: ReadonlyMap<Table, TableChange>,
    emptied: ReadonlySet<Table>,
  ): Set<Table> {
    const { target } = this.#given
    const truncated = new Set<Table>()
    for (const table of touched.filter(({ kind }) => kind === 'table')) {
      const needed = this.#needsNewFile(table)
      const isFull = (changes.get(table)?.added ?? 0) > ROWS_WORTH_TRUNCATING
      const better = emptied.has(table) && (isFull || this.#misshapenIndexes(table).some(isSizedByEstimate))
      if (truncated.has(table) || !(needed || better)) continue
      const group = this.#truncatedWith(table)
      const fits = needed
        ? group && new Set([...truncated, ...group]).size <= MOST_TRUNCATED
        : group &&
          group.length <= MOST_TRUNCATED_BY_CHOICE &&
          group.every(one => one.rows === 0 || emptied.has(one))
      if (fits) for (const one of group ?? []) truncated.add(one)
      else if (needed && target.kind === 'restored') throw estimatesLost(table)
    }
    return truncated
  }

  /**
   * Whether only a new file can make the planner forget our VACUUM. That is so for a table that had never been
   * measured, if the user cannot set estimates.
   */
  #needsNewFile(table: Table): boolean {
    return table.kind === 'table' && !this.#given.rights.setsEstimates && !this.#wasMeasured(table)
  }

  /** The table and those that must be emptied with it, if rewriting them is possible and beats TRUNCATE. Else none. */
  #rewrittenWith(table: Table): Table[] {
    // Since PostgreSQL 17.12, a plan that holds a constant of a table's row type fails after that table's rewrite.
    if (this.#given.hasVisitors || !this.#needsNewFile(table) || !table.rewriting) return []
    const group = table.rows === 0 ? [table] : this.#withSeededReferrers([table])
    const isPossible = (one: Table): boolean =>
      one.rewriting !== null &&
      this.#needsNewFile(one) &&
      (one.rows === 0 || (one.validated && this.#given.seeds.has(one)))
    const truncations = this.#truncatedWith(table)?.length ?? Number.POSITIVE_INFINITY
    return group.every(isPossible) && truncations > group.length * TRUNCATIONS_PER_REWRITE ? group : []
  }

  /** The table and all that refer to it, or undefined if any of them cannot be truncated and filled again. */
  #truncatedWith(table: Table): Table[] | undefined {
    const { target, references, seeds } = this.#given
    const group = references.withReferrers([table], () => true).map(({ oid }) => target.table(oid))
    return group.every((one): one is Table => Boolean(one?.truncatable && (one.rows === 0 || seeds.has(one))))
      ? group
      : undefined
  }

  /**
   * The tables, with those that must be emptied too: where foreign keys are checked, the seeded tables that refer to
   * them.
   */
  #withSeededReferrers(tables: readonly Table[]): Table[] {
    const { target, references, replica } = this.#given
    return references
      .withReferrers(tables, ({ oid }) => !replica && target.table(oid)?.rows !== 0)
      .flatMap(({ oid }) => target.table(oid) ?? [])
  }

  #wasMeasured({ oid }: Table): boolean {
    return estimatedRows(this.#given.target.estimateOf(oid)) >= 0
  }
}

/**
 * Whether new rows go to the same places after a VACUUM as before. A VACUUM frees the slots of dead rows, and
 * publishes the gap at the end of each page. A large table has had one in the template, for this reason.
 */
function survivesVacuum(table: Table): boolean {
  return table.rows === 0 || table.vacuumed || (table.dense && table.pages === 1) || !isSmall(table)
}

/** A hash index gets as many buckets as its table's estimate suggests, which TRUNCATE makes that of a new table. */
function isSizedByEstimate({ method }: Index): boolean {
  return method === 'hash'
}
