// What a reset aims for in one database: the template, a checkpoint, or empty tables.
//
// The target also records things that resets themselves change, though no test can see them. A table that was
// truncated has a new file, and seed rows that were inserted again have a newer `xmin`. Both would look like a test's
// work at the next reset, so each reset notes them here.
//
// A *horizon* is a transaction id that tells the two kinds of row apart: a row with an older `xmin` belongs to the
// target, and one with a newer `xmin` was written by a test.
import { NEVER_MEASURED, type Storage } from './detect/storage.js'
import type { Inventory, Sequence, Table } from './inventory.js'

/** `restored` tables go back to the estimates that they started with, and `emptied` ones to a new table's. */
export type TargetKind = 'restored' | 'emptied'

/** Everything about a database's tables and sequences that a reset brings back, apart from the rows themselves. */
export interface SavedState {
  readonly tables: readonly Table[]
  readonly sequences: readonly Sequence[]
  /** By relation, what the planner believes. */
  readonly estimates: ReadonlyMap<number, string>
}

/** Each table with its count of `rows`, each sequence at its `position`, and the planner's estimates. */
export class TargetState {
  readonly kind: TargetKind
  sequences: readonly Sequence[]
  /** The horizon of every table whose rows have not been inserted again. */
  readonly horizon: string
  /** The fingerprint of the planner's statistics on columns. */
  statistics = ''
  readonly #tables: Map<number, Table>
  readonly #horizons = new Map<number, string>()
  readonly #files = new Map<number, string>()
  readonly #estimates = new Map<number, string>()

  constructor(
    kind: TargetKind,
    { tables, sequences, horizon }: Pick<Inventory, 'tables' | 'sequences' | 'horizon'>,
  ) {
    this.kind = kind
    this.#tables = new Map(tables.map(table => [table.oid, table]))
    this.sequences = sequences
    this.horizon = horizon
  }

  get tables(): Table[] {
    return [...this.#tables.values()]
  }

  /** The tables that have a file of their own, as partitioned and foreign tables do not. */
  get storedTables(): Table[] {
    return this.tables.filter(({ kind }) => kind === 'table' || kind === 'materialized')
  }

  table(oid: number): Table | undefined {
    return this.#tables.get(oid)
  }

  /** Rows that were written after this transaction are not part of the target. */
  readonly horizonOf = (table: Table): string => this.#horizons.get(table.oid) ?? this.horizon

  fileOf(oid: number): string | undefined {
    return this.#files.get(oid)
  }

  /** Undefined for a relation whose estimate may be anything. */
  estimateOf(oid: number): string | undefined {
    return this.#estimates.get(oid)
  }

  /** Takes note of what `pg_class` says while the database is at the target. */
  startFrom(storage: ReadonlyMap<number, Storage>, statistics: string): void {
    this.statistics = statistics
    for (const [oid, { file, estimate }] of storage) {
      this.#files.set(oid, file)
      if (this.kind === 'restored') this.#estimates.set(oid, estimate)
    }
    if (this.kind === 'restored') return
    for (const { oid, kind, rows } of this.tables) {
      if (kind === 'table' && rows === 0) this.#estimates.set(oid, NEVER_MEASURED)
    }
  }

  get estimates(): ReadonlyMap<number, string> {
    return new Map(this.#estimates)
  }

  /**
   * Makes another state of the same schema the target. States share the object of each table that is unchanged
   * between them, so only the other tables are noted. `horizon` is given if the database is in the new state already,
   * as it is when a checkpoint has just been taken.
   */
  moveTo(from: SavedState, to: SavedState, horizon?: string): void {
    for (const table of to.tables.filter((table, index) => table !== from.tables[index]))
      this.noteLayout(table, horizon)
    this.sequences = to.sequences
    for (const [oid, estimate] of to.estimates) this.#estimates.set(oid, estimate)
  }

  noteFile(oid: number, file: string): void {
    this.#files.set(oid, file)
  }

  noteEstimate(oid: number, estimate: string): void {
    this.#estimates.set(oid, estimate)
  }

  /** Call when a table has the same rows in another layout. `horizon` is given if they were written again. */
  noteLayout(table: Table, horizon?: string): void {
    this.#tables.set(table.oid, table)
    if (horizon) this.#horizons.set(table.oid, horizon)
  }
}
