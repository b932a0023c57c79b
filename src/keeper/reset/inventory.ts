// The description of a database that resets work from: its tables, sequences, foreign keys, triggers and catalogs.
//
// A template's inventory is read once, by read-inventory.ts, and stored in the template's comment. So these keys are
// a stored format: to rename one or change its meaning, raise `FORMAT` in template/template.ts.
import type { Guarded } from './bypass-row-security.js'
import type { Catalog, Prints } from './detect/catalogs.js'
import type { SessionEffects } from './session-effects.js'

/** A table is "small" up to this size. Inserting the rows of a larger one again costs about as much as a new clone. */
export const SMALL_TABLE_BYTES = 256 * 1024

export interface Named {
  readonly oid: number
  readonly schema: string
  readonly name: string
  readonly inExtension: boolean
}

export interface Index {
  readonly oid: number
  /** It is in the schema of its table. */
  readonly name: string
  /** The access method, such as `btree` or `gist`. */
  readonly method: string
  readonly pages: number
}

export interface Table extends Named, Guarded {
  readonly kind: 'table' | 'partitioned' | 'materialized' | 'foreign'
  /** The table that it is a partition of. */
  readonly parent: number | null
  /** Whether other tables inherit from it. */
  readonly inherited: boolean
  readonly populated: boolean
  readonly readable: boolean
  /** Heap and TOAST. */
  readonly bytes: number
  /** The heap alone. */
  readonly pages: number
  /** Whether it has been vacuumed, after which new rows may fill the gaps among the old ones. */
  readonly vacuumed: boolean
  /** Whether it is small, and has no dead row or free slot among its rows. */
  readonly dense: boolean
  readonly truncatable: boolean
  /** An ALTER TABLE clause that gives it a new file once it is empty. See undo/rewrite.ts for when it is null. */
  readonly rewriting: string | null
  /** Whether it has no NOT VALID constraint, which could refuse its own rows if they were inserted again. */
  readonly validated: boolean
  /** Whether its rows would take the same room if they were inserted again, here or in a table made LIKE it. */
  readonly keepsRowSizes: boolean
  /** Whether VACUUM FULL laid its rows out, so that another lays them out in the same way. */
  readonly packed?: boolean
  readonly indexes: readonly Index[]
  /** How many rows it has. Null if it has some that we may not read. */
  readonly rows: number | null
}

export interface Sequence extends Named {
  readonly start: string
  /** Whether sessions take several values at a time. */
  readonly cached: boolean
  /** The tables that own it or draw from it by a default. */
  readonly tables: readonly number[]
  /** The arguments of `setval` that put it where it is, or null if we may not read it. */
  readonly position: string | null
}

export interface ForeignKey {
  readonly name: string
  readonly from: number
  readonly to: number
  /** A join condition between the aliases `referrer` and `referenced`. */
  readonly join: string
}

/** `cascade` is a foreign key's action on a table, which fires some hooks even if it meets no row. */
export type Occasion = 'insert' | 'delete' | 'truncate' | 'cascade' | 'ddl'

/**
 * Something of the user's that would meddle with our statements: a trigger, a rule, forced row security, an
 * event trigger, or a publication that refuses deletions from a table with no key.
 */
export interface Hook {
  /** Zero for an event trigger. */
  readonly table: number
  readonly occasions: readonly Occasion[]
  /** O: fires unless the session is a replica. R: only if it is. A: always. */
  readonly mode: 'O' | 'R' | 'A'
  readonly off: string
  readonly on: string
}

/** What a database holds. A template's is taken once and stored with it, so it names rows but has none. */
export interface Inventory {
  readonly tables: readonly Table[]
  readonly sequences: readonly Sequence[]
  readonly foreignKeys: readonly ForeignKey[]
  readonly hooks: readonly Hook[]
  readonly effects: SessionEffects
  readonly catalogs: readonly Catalog[]
  readonly prints: Prints
  /** As `prints`, but of the catalogs' content, so that rewriting a row with the same values leaves them alone. */
  readonly digests: Prints
  /** Every object that is made later has a higher id than this. */
  readonly lastOid: number
  /** A transaction id newer than every row. */
  readonly horizon: string
  /** The ids of its large objects, as an `int8multirange`. */
  readonly largeObjects: string
}

export function isSmall({ bytes }: Table): boolean {
  return bytes <= SMALL_TABLE_BYTES
}

/**
 * Whether rebuilding the index leaves the order of its results alone. A B-tree gives rows by key, and GIN and BRIN in
 * the table's order.
 */
export function isRebuiltAlike({ method }: Index): boolean {
  return ['btree', 'gin', 'brin'].includes(method)
}

export function oidsOf(relations: Iterable<{ readonly oid: number }>): number[] {
  return Array.from(relations, ({ oid }) => oid)
}

export function displayName({ schema, name }: Named): string {
  return `${schema}.${name}`
}
