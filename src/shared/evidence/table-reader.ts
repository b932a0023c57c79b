import type { Connection } from '../server/connection.js'
import { identifier } from '../server/sql.js'
import type { Table } from './tables.js'

const CHUNK_PAGES = 16

/** A run of a table's pages. */
export interface Chunk {
  /** The number of its first page. */
  readonly first: number
  readonly rows: number
  /** The sum of the transaction ids that wrote its rows. A row that is written later has a higher one. */
  readonly writers: string
}

/** Enough of a row to match it with another, and to find it again. */
export interface RowDigest {
  readonly ctid: string
  readonly key: string
  readonly hash: string
}

/** A row's values as text, by column. */
export type Row = Readonly<Record<string, string | null>>

/** Reads one table on one side of a comparison. A table that does not exist there reads as empty. */
export class TableReader {
  readonly table: Table | undefined
  readonly #connection: Connection

  constructor(connection: Connection, table: Table | undefined) {
    this.#connection = connection
    this.table = table
  }

  async chunks(): Promise<Chunk[]> {
    if (!this.table?.pages) return []
    return this.#connection.run<Chunk>(`
      SELECT first, rows, writers
      FROM generate_series(0, ${this.table.pages - 1}, ${CHUNK_PAGES}) AS chunk (first),
      LATERAL (SELECT count(*) AS rows, sum(xmin::text::bigint) AS writers ${fromChunk(this.table)}) AS totals
      WHERE rows > 0`)
  }

  async digests(
    chunks: readonly Chunk[],
    key: readonly string[],
    columns: readonly string[],
  ): Promise<RowDigest[]> {
    if (!this.table || chunks.length === 0) return []
    const hash = `hashtextextended(${rowText(columns)}, 0)::text`
    // OFFSET keeps the planner from turning this into a join that reads the whole table for each chunk.
    return this.#connection.run<RowDigest>(
      `SELECT digest.* FROM unnest($1::int[]) AS chunk (first),
       LATERAL (SELECT ctid, ${rowText(key)} AS key, ${hash} AS hash ${fromChunk(this.table)} OFFSET 0) AS digest`,
      [chunks.map(({ first }) => first)],
    )
  }

  /** The rows at these places, by place. */
  async rows(ctids: readonly string[]): Promise<Map<string, Row>> {
    if (!this.table || ctids.length === 0) return new Map()
    const { columns, sql } = this.table
    const texts = columns.map(column => `${identifier(column)}::text`)
    const rows = await this.#connection.run<{ ctid: string; values: (string | null)[] }>(
      `SELECT ctid, to_json(ARRAY[${texts}]::text[]) AS values FROM ONLY ${sql} WHERE ctid = ANY ($1::tid[])`,
      [ctids],
    )
    return new Map(
      rows.map(({ ctid, values }) => [
        ctid,
        Object.fromEntries(columns.map((name, at) => [name, values[at] ?? null])),
      ]),
    )
  }
}

function fromChunk({ sql }: Table): string {
  const startOf = (page: string): string => `('(' || ${page} || ',0)')::tid`
  return `FROM ONLY ${sql} AS stored
    WHERE ctid >= ${startOf('chunk.first')} AND ctid < ${startOf(`chunk.first + ${CHUNK_PAGES}`)}`
}

function rowText(columns: readonly string[]): string {
  return `ROW(${columns.map(column => `stored.${identifier(column)}`)})::text`
}
