// What each kind of index keeps of the rows that a reset deletes and vacuums away. An index never shrinks.
import { NeedsClone } from '../context.js'
import { displayName, type Index, isRebuiltAlike, isSmall, type Table } from '../inventory.js'

/** A B-tree has one page of its own, and a second once it has held a row. */
const PAGES_OF_A_SMALL_BTREE = 2
/** Building a large table's index again is slow, so it may first grow by this factor. */
const MOST_GROWTH_OF_A_LARGE_INDEX = 1.25

export type IndexOn = readonly [Table, Index]

export function indexesOf(tables: readonly Table[]): IndexOn[] {
  return tables.flatMap(table => table.indexes.map((index): IndexOn => [table, index]))
}

/** A B-tree gives its rows in the same order whatever it has held before. Other kinds of index may not. */
export function hasOnlyBtrees({ indexes }: Table): boolean {
  return indexes.every(({ method }) => method === 'btree')
}

export function isSmallBtree({ method }: Index, pages: number): boolean {
  return method === 'btree' && pages <= PAGES_OF_A_SMALL_BTREE
}

/**
 * Whether deleting rows and vacuuming leaves the index just as it was, provided that it has not grown. A GiST index
 * of one page is a plain list, and a hash index cannot split a bucket without growing.
 */
export function lastsUntilItGrows([{ bytes }, { method, pages }]: IndexOn): boolean {
  return (method === 'gist' && pages === 1) || (method === 'hash' && bytes === 0)
}

/** Whether the index must be rebuilt, given how many pages it has now that its table has been emptied. */
export function isWornWhenEmptied([table, index]: IndexOn, pages: number): boolean {
  return !isSmallBtree(index, pages) && !(lastsUntilItGrows([table, index]) && pages === index.pages)
}

/**
 * Whether an index of a table that keeps its seed rows must be rebuilt. Throws if that would not bring its shape
 * back.
 */
export function isWornAmongSeeds([table, index]: IndexOn, pages: number): boolean {
  if (pages <= index.pages || isSmallBtree(index, pages)) return false
  if (!isRebuiltAlike(index))
    throw new NeedsClone('an index of a seeded table changed shape', displayName(table))
  return isSmall(table) || pages > index.pages * MOST_GROWTH_OF_A_LARGE_INDEX
}
