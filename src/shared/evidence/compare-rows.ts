import type { Connection } from '../server/connection.js'
import type { RowDigest } from './table-reader.js'
import { type Chunk, type Row, TableReader } from './table-reader.js'
import { readTables } from './tables.js'
import { onBothSides, type Sides } from './with-sides.js'

export interface ChangeCount {
  readonly table: string
  readonly added: number
  readonly changed: number
  readonly removed: number
  /** Why the table could not be compared. Its counts are then 0. */
  readonly skipped?: string
}

export interface TableChanges extends ChangeCount {
  /** The columns by which rows were matched. Empty if there is no primary key. */
  readonly key: readonly string[]
  /** The first rows of each kind. An added row has no `before`, and a removed row no `after`. */
  readonly rows: readonly Partial<Sides<Row>>[]
}

export interface Limits {
  /** How many of a table's added rows to give in full, and as many of its changed and of its removed rows. */
  readonly shown: number
  /** How many rows of one table may be held in memory to be matched. */
  readonly matched: number
  /** Called before each table is read. It gives a reason to skip the table, or nothing. */
  readonly excuse?: (pages: number) => string | undefined
}

/** The tables whose rows differ, in order of name. */
export async function compareRows(sides: Sides<Connection>, limits: Limits): Promise<TableChanges[]> {
  // Reading by chunks relies on scans of a range of pages, which the planner underrates.
  await onBothSides(sides, side => side.run('SET LOCAL enable_seqscan = off; SET LOCAL enable_tidscan = on'))
  const { before, after } = await onBothSides(sides, readTables)
  const pagesOf = (name: string): number => (before.get(name)?.pages ?? 0) + (after.get(name)?.pages ?? 0)
  // The small tables come first, so that a large one cannot use up their time.
  const names = [...new Set([...before.keys(), ...after.keys()])]
    .filter(name => pagesOf(name) > 0)
    .sort((a, b) => pagesOf(a) - pagesOf(b))

  const tables: TableChanges[] = []
  for (const name of names) {
    const excuse = limits.excuse?.(pagesOf(name))
    const readers = {
      before: new TableReader(sides.before, before.get(name)),
      after: new TableReader(sides.after, after.get(name)),
    }
    tables.push(excuse ? skipped(name, excuse) : await compareTable(name, readers, limits))
  }
  return tables
    .filter(({ added, changed, removed, skipped }) => skipped || added + changed + removed > 0)
    .sort((a, b) => (a.table < b.table ? -1 : 1))
}

async function compareTable(
  table: string,
  readers: Sides<TableReader>,
  limits: Limits,
): Promise<TableChanges> {
  const [old, current] = [readers.before.table, readers.after.table]
  if (old?.readable === false || current?.readable === false) {
    return skipped(
      table,
      "row-level security or a missing privilege hides its rows from the connection's user",
    )
  }
  const all = await onBothSides(readers, reader => reader.chunks())
  const chunks = old?.storage === current?.storage ? withoutEqualChunks(all) : all
  const rowCount = [...chunks.before, ...chunks.after].reduce((sum, { rows }) => sum + rows, 0)
  if (rowCount > limits.matched) return skipped(table, 'too many of its rows have been written')

  const columns = old?.columns.filter(column => current?.columns.includes(column)) ?? []
  const keysDiffer = old && current && String(old.key) !== String(current.key)
  const key = keysDiffer ? [] : ((current ?? old)?.key ?? [])
  const [before, after] = await Promise.all([
    readers.before.digests(chunks.before, key, columns),
    readers.after.digests(chunks.after, key, columns),
  ])
  const { added, changed, removed } = matchRows({ before, after }, key.length > 0)
  const shown = [added, changed, removed].flatMap(matches => matches.slice(0, limits.shown))
  const rows = await readRows(readers, shown)
  return { table, added: added.length, changed: changed.length, removed: removed.length, key, rows }
}

/** A clone starts with its template's pages, so a chunk that nobody has written to need not be read again. */
function withoutEqualChunks({ before, after }: Sides<Chunk[]>): Sides<Chunk[]> {
  const without = (chunks: Chunk[], others: Chunk[]): Chunk[] => {
    const known = new Set(others.map(chunk => JSON.stringify(chunk)))
    return chunks.filter(chunk => !known.has(JSON.stringify(chunk)))
  }
  return { before: without(before, after), after: without(after, before) }
}

async function readRows(readers: Sides<TableReader>, matches: Match[]): Promise<Partial<Sides<Row>>[]> {
  const [old, current] = await Promise.all([
    readers.before.rows(matches.flatMap(({ before }) => before ?? [])),
    readers.after.rows(matches.flatMap(({ after }) => after ?? [])),
  ])
  return matches.map(({ before = '', after = '' }) => ({
    before: old.get(before),
    after: current.get(after),
  }))
}

function skipped(table: string, reason: string): TableChanges {
  return { table, added: 0, changed: 0, removed: 0, skipped: reason, key: [], rows: [] }
}

/** Where a row is on each side. An added row has no `before`, and a removed row no `after`. */
type Match = Partial<Sides<string>>

interface Matches {
  readonly added: Match[]
  readonly changed: Match[]
  readonly removed: Match[]
}

/** Pairs rows by their key. Without a key, only equal rows are paired, so a change is a removal and an addition. */
function matchRows({ before, after }: Sides<readonly RowDigest[]>, hasKey: boolean): Matches {
  const identityOf = ({ key, hash }: RowDigest): string => (hasKey ? key : hash)
  const unpaired = new Map<string, RowDigest[]>()
  for (const row of before) {
    const twins = unpaired.get(identityOf(row))
    if (twins) twins.push(row)
    else unpaired.set(identityOf(row), [row])
  }
  const added: Match[] = []
  const changed: Match[] = []
  for (const row of after) {
    const old = unpaired.get(identityOf(row))?.pop()
    if (!old) added.push({ after: row.ctid })
    else if (old.hash !== row.hash) changed.push({ before: old.ctid, after: row.ctid })
  }
  return { added, changed, removed: [...unpaired.values()].flat().map(({ ctid }) => ({ before: ctid })) }
}
