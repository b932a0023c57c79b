import type { Sequence, Table } from '../inventory.js'

export interface TableChange {
  readonly table: Table
  /** About how many rows were added, or rolled back. */
  readonly added: number
  /** Whether it is known that nothing was updated or deleted. */
  readonly onlyAdded: boolean
  /** Whether any row of the target was, or may have been, updated, deleted or moved. */
  readonly seedsEdited: boolean
}

/** How a database differs from its target. */
export interface Changes {
  /** The catalogs that differ. If any do, nothing else was examined. */
  readonly schema: readonly string[]
  /** The tables that were written to. */
  readonly tables: readonly TableChange[]
  /** The tables that were vacuumed or analyzed, or have a new file or another estimate, written to or not. */
  readonly maintained: readonly Table[]
  readonly sequences: readonly Sequence[]
  /** Whether ANALYZE has, or may have, gathered statistics on columns. */
  readonly analyzed: boolean
  /** Whether a GiST or hash index has grown, which shows only once a reset has begun. */
  readonly hasGrownIndex?: boolean
}

export const NO_CHANGES: Changes = { schema: [], tables: [], maintained: [], sequences: [], analyzed: false }
