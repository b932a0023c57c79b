// The middle of every reset in place. The Watcher has found what a test changed, and plan.ts chooses the steps for
// each table. This file sends those steps and checks what they left.
//
// It works in up to two parts, because some steps depend on what earlier ones did:
//
// 1. Remove the test's rows, set sequences back and vacuum. Then measure the tables and their indexes.
// 2. Rebuild the indexes that grew, and insert again the seed rows that were edited.
//
// Each reset ends by setting the planner's estimates back. A test that only added rows needs no second part, and its
// reset is one round trip. Whenever the result is not what a new clone would be, this throws NeedsClone.
import type { Rights } from '../../shared/server/abilities.js'
import { poll } from '../../shared/support/time.js'
import { NeedsClone, type ResetContext, type SessionFacts } from './context.js'
import type { Changes } from './detect/changes.js'
import { SchemaWatcher } from './detect/schema-watcher.js'
import { estimatedRows, isSameSizeToPlanner, type Measured, measuring } from './detect/storage.js'
import { Watcher } from './detect/watcher.js'
import { displayName, type Index, type Inventory, oidsOf, type Sequence, type Table } from './inventory.js'
import type { TargetState } from './target-state.js'
import { forgettingStatistics, settingEstimates } from './undo/estimates.js'
import { requireFewChecks } from './undo/foreign-key-checks.js'
import {
  type IndexOn,
  indexesOf,
  isSmallBtree,
  isWornAmongSeeds,
  isWornWhenEmptied,
  lastsUntilItGrows,
} from './undo/indexes.js'
import { estimatesLost, type Plan, planReset, type Removal } from './undo/plan.js'
import { misplaced, type Seeds } from './undo/seeds.js'
import { Undo } from './undo/undo.js'

const OLD_SNAPSHOT_MS = 50
/** On PostgreSQL 14, a backend that is starting in any database keeps VACUUM from removing deleted rows. */
const OLD_SNAPSHOT_MS_ON_14 = 1500

type Measurements = ReadonlyMap<number, Measured>

/** Takes one database back to a target state, for as long as its schema stays the same. */
export class Rewinder {
  readonly target: TargetState
  readonly schema: SchemaWatcher
  readonly watcher: Watcher
  readonly undo: Undo
  readonly rights: Rights
  readonly #context: ResetContext

  constructor(context: ResetContext, rights: Rights, inventory: Inventory, target: TargetState) {
    this.#context = context
    this.rights = rights
    this.target = target
    this.schema = new SchemaWatcher(context, inventory)
    this.watcher = new Watcher(context, rights, target, this.schema)
    this.undo = new Undo(context, inventory)
  }

  /** Throws NeedsClone if it is plain already that the changes cannot be undone in place. */
  plan(
    changes: Changes,
    seeds: Seeds,
    { hasVisitors }: Pick<SessionFacts, 'hasVisitors'>,
    target = this.target,
  ): Plan {
    const { rights, undo } = this
    return planReset(changes, {
      target,
      seeds,
      rights,
      references: undo.references,
      replica: this.#context.replica,
      hasVisitors,
    })
  }

  /**
   * Undoes the changes. `isLastResort` is for a database that has just been cloned, where another clone could do no
   * better. The right rows in the right order are then enough, even if the planner could tell a difference.
   */
  async rewind(changes: Changes, seeds: Seeds, sessions: SessionFacts, isLastResort = false): Promise<void> {
    const { target, undo } = this
    const plan = this.plan(changes, seeds, sessions)
    const inserts = new Map(plan.refilled.map(table => [table, seeds.insertFor(table)]))
    // A new clone would end the connection of a client that bypasses the gateway, so with one we accept a slow reset.
    if (target.kind === 'restored' && !this.#context.replica && !sessions.hasVisitors) {
      const deleted = changes.tables.filter(({ table }) => !plan.truncated.includes(table))
      await requireFewChecks(this.#context, target, undo.references, deleted)
    }
    if (changes.analyzed) await this.#forgetStatistics()
    if (plan.affected.length === 0 && changes.sequences.length === 0 && !this.watcher.isUnsettled) return

    undo.remove(plan, changes.sequences, sessions)
    undo.vacuum(vacuumedIn(plan).map(({ table }) => table))
    undo.rewrite(plan.rewritten)
    undo.reindex(plan.reindexed)
    const hasSecondPart = plan.refilled.length + plan.packed.length + plan.revacuumed.length > 0
    let measured = await (hasSecondPart
      ? this.#measure(plan)
      : this.#finish(plan, changes.sequences, sessions))
    if (!changes.hasGrownIndex && hasGrownIndex(plan, measured))
      return this.rewind({ ...changes, hasGrownIndex: true }, seeds, sessions, isLastResort)
    const waited = await this.#outwaitOldSnapshots(plan, measured)
    // If an old snapshot kept the deleted rows, the indexes that were just rebuilt still hold those rows.
    const rebuilt = new Set(waited ? [] : plan.reindexed.map(([, index]) => index))
    const worn = wornIndexes(plan, measured).filter(([, index]) => !rebuilt.has(index))

    let horizon: string | undefined
    if (hasSecondPart || waited || worn.length > 0) {
      undo.reindex(worn)
      undo.insert(inserts, xid => (horizon = xid))
      undo.reindex(this.#builtOverRows(plan.refilled))
      undo.pack(plan.packed)
      undo.vacuum(plan.revacuumed)
      measured = await this.#finish(plan, changes.sequences, sessions)
    }
    await seeds.confirm(this.#context.connection, plan.refilled)
    if (target.kind === 'restored' && !isLastResort) this.#requireSameToPlanner(plan, measured)
    this.#takeNote(plan, measured, new Set([...rebuilt, ...worn.map(([, index]) => index)]), horizon)
    await this.#tidyCatalogs()
  }

  async #forgetStatistics(): Promise<void> {
    const { target, undo } = this
    if (this.rights.editsCatalogs)
      undo.script.addTransaction(forgettingStatistics(target.horizon, this.#context.version))
    await undo.send()
    const now = await this.watcher.readStatistics()
    if (target.kind === 'emptied') target.statistics = now
    else if (now !== target.statistics || !this.rights.editsCatalogs)
      throw new NeedsClone('ANALYZE gathered statistics')
  }

  /** Sends the steps so far, and returns what they have left of the plan's tables and indexes. */
  async #measure({ affected }: Plan): Promise<Measurements> {
    const measured = new Map<number, Measured>()
    const oids = oidsOf(affected.flatMap(table => [table, ...table.indexes]))
    this.undo.script.add<Measured>(measuring(oids), rows => {
      for (const row of rows) measured.set(row.oid, row)
    })
    await this.undo.send()
    return measured
  }

  /** Adds the steps that every reset ends with, and then does as `#measure` does. Calling it twice does no harm. */
  #finish(plan: Plan, sequences: readonly Sequence[], { counted }: SessionFacts): Promise<Measurements> {
    const { target, schema, undo } = this
    const estimates = new Map<number, string>()
    for (const { oid } of this.rights.setsEstimates
      ? plan.affected.flatMap(one => [one, ...one.indexes])
      : []) {
      const estimate = target.estimateOf(oid)
      if (estimate) estimates.set(oid, estimate)
    }
    // Setting estimates makes our session drop these relations from its cache. They are measured afterwards, which
    // loads them again before the next reset needs them.
    if (estimates.size > 0)
      undo.script.addTransaction([settingEstimates(estimates, this.rights, this.#context.version)])
    const written = schema.named([...undo.writtenCatalogs, ...(estimates.size > 0 ? ['pg_class'] : [])])
    // Our own writes have changed the fingerprints of these catalogs. Unless the new ones are recorded, the next scan
    // must compare the catalogs by content, which is slow. A reset by the counters never reads those fingerprints.
    schema.accept(
      undo.script,
      written.filter(catalog => !counted || !schema.hasDigest(catalog)),
    )
    this.watcher.settle(undo.script, plan.affected, sequences, written)
    return this.#measure(plan)
  }

  /** Vacuums again until the tables that were emptied have no pages. Returns whether that was needed. */
  async #outwaitOldSnapshots(plan: Plan, first: Measurements): Promise<boolean> {
    const emptied = vacuumedIn(plan)
      .filter(({ where }) => !where)
      .map(({ table }) => table)
    const stillUsed = (measured: Measurements): Table[] =>
      emptied.filter(({ oid }) => measured.get(oid)?.pages)
    let used = stillUsed(first)
    if (used.length === 0) return false
    const done = await poll(
      this.#context.version >= 15 ? OLD_SNAPSHOT_MS : OLD_SNAPSHOT_MS_ON_14,
      async () => {
        this.undo.vacuum(used)
        used = stillUsed(await this.#measure(plan))
        return used.length === 0
      },
    )
    if (!done) throw new NeedsClone('an old snapshot kept deleted rows', used.map(displayName).join(', '))
    return true
  }

  /**
   * The indexes that a migration built after it had inserted the seed rows. Such an index has another shape than one
   * that grew row by row, unless it is tiny, so it must be rebuilt once the rows are back.
   */
  #builtOverRows(tables: readonly Table[]): IndexOn[] {
    const hadRows = ({ oid }: Table | Index): boolean => estimatedRows(this.target.estimateOf(oid)) > 0
    // Building an index records how many rows it found. A BRIN index records one even when it is empty, so for BRIN
    // the table's own estimate must agree. That test would be wrong for other indexes, because PostgreSQL 18 does not
    // measure the table during a build when autovacuum is off.
    return indexesOf(tables).filter(
      ([table, index]) =>
        hadRows(index) && (index.method !== 'brin' || hadRows(table)) && !isSmallBtree(index, index.pages),
    )
  }

  #requireSameToPlanner({ affected, refilled, packed }: Plan, measured: Measurements): void {
    for (const table of affected) {
      const { estimate, pages } = measured.get(table.oid) as Measured
      if (estimate !== this.target.estimateOf(table.oid)) throw estimatesLost(table)
      const moved = refilled.includes(table) || packed.includes(table)
      // Rows of another size leave other gaps at the ends of pages, which new rows would then fall into.
      const hasOtherGaps = !table.keepsRowSizes && !table.packed && table.pages > 1
      if (moved && (hasOtherGaps || !isSameSizeToPlanner(table, estimate, pages))) throw misplaced(table)
    }
  }

  #takeNote(
    plan: Plan,
    measured: Measurements,
    rebuilt: ReadonlySet<Index>,
    horizon: string | undefined,
  ): void {
    const { target } = this
    for (const { oid, file } of measured.values()) target.noteFile(oid, file)
    for (const table of plan.affected) {
      const { estimate, pages } = measured.get(table.oid) as Measured
      // Under truncate and drop, an estimate that could not be set back is accepted, because a new clone would lose
      // the rows of the excepted tables.
      if (target.kind === 'emptied') target.noteEstimate(table.oid, estimate)
      const refilled = plan.refilled.includes(table)
      const moved = refilled || plan.packed.includes(table)
      const indexes = table.indexes.map(index =>
        moved || rebuilt.has(index) ? { ...index, pages: measured.get(index.oid)?.pages ?? 0 } : index,
      )
      target.noteLayout(
        { ...table, pages, indexes, dense: table.dense || moved },
        refilled ? horizon : undefined,
      )
    }
  }

  async #tidyCatalogs(): Promise<void> {
    const written = this.schema.named(this.undo.writtenCatalogs)
    this.undo.writtenCatalogs.clear()
    await this.schema.vacuumSometimes(written)
  }
}

function vacuumedIn({ removals, rewritten }: Plan): Removal[] {
  return removals.filter(({ table }) => !rewritten.includes(table))
}

/** The indexes that deleting rows has left larger than they were, or in another shape. */
function wornIndexes(plan: Plan, measured: Measurements): IndexOn[] {
  return vacuumedIn(plan).flatMap(({ table, where }) => {
    const isWorn = where ? isWornAmongSeeds : isWornWhenEmptied
    return indexesOf(plan.packed.includes(table) ? [] : [table]).filter(one =>
      isWorn(one, pagesOf(one, measured)),
    )
  })
}

function hasGrownIndex(plan: Plan, measured: Measurements): boolean {
  return indexesOf(vacuumedIn(plan).map(({ table }) => table)).some(
    one => lastsUntilItGrows(one) && pagesOf(one, measured) > one[1].pages,
  )
}

function pagesOf([, { oid }]: IndexOn, measured: Measurements): number {
  return measured.get(oid)?.pages ?? 0
}
