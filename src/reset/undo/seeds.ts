import type { Connection } from '../../server/connection.js'
import { literal, oidArray, qualified } from '../../server/sql.js'
import { displayName, type Inventory, readEach, type Table } from '../inventory.js'
import { NeedsClone } from '../operation.js'

/** Beyond this, rewriting a table costs about as much as a new clone. */
const LARGEST_TABLE_BYTES = 256 * 1024
const TOTAL_BYTES = 2 * 1024 * 1024

/** A table's rows in physical order, as one array literal. Text can be far larger than compressed storage. */
const ROWS = `CASE WHEN length(array_agg(t.*)::text) <= ${4 * LARGEST_TABLE_BYTES} THEN array_agg(t.*)::text END`

const loaded = new WeakMap<Inventory, Seeds>()

/** The rows of a template's small tables, held in memory so that a test may edit them cheaply. */
export class Seeds {
  private constructor(
    private readonly rows: ReadonlyMap<number, string>,
    private readonly columns: ReadonlyMap<number, string>,
  ) {}

  /** Those that are already in memory, if any. */
  static known(template: Inventory): Seeds {
    return loaded.get(template) ?? new Seeds(new Map(), new Map())
  }

  /** Reads them, once for each template, from a database that is at the template's state. */
  static async load(connection: Connection, template: Inventory): Promise<void> {
    if (loaded.has(template)) return
    let budget = TOTAL_BYTES
    const tables = template.tables
      .filter(({ kind, rows, bytes }) => kind === 'table' && rows && bytes <= LARGEST_TABLE_BYTES)
      .sort((a, b) => a.bytes - b.bytes)
      .filter(({ bytes }) => (budget -= bytes) >= 0)
    loaded.set(
      template,
      new Seeds(await readEach(connection, tables, ROWS), await readColumns(connection, tables)),
    )
  }

  insertFor(table: Table): string {
    const rows = this.rows.get(table.oid)
    const columns = this.columns.get(table.oid) ?? ''
    if (!rows) throw new NeedsClone('seed rows of a large table were edited', displayName(table))
    return `INSERT INTO ${qualified(table)} ${columns && `(${columns})`} OVERRIDING SYSTEM VALUE
            SELECT ${columns} FROM unnest(${literal(rows)}::${qualified(table)}[])`
  }

  /** A short row can slip into an earlier page, and a type may not survive the trip through text. */
  async confirm(connection: Connection, tables: readonly Table[]): Promise<void> {
    const rows = await readEach(connection, tables, ROWS)
    const wrong = tables.find(({ oid }) => rows.get(oid) !== this.rows.get(oid))
    if (wrong) throw new NeedsClone('seed rows did not go back as they were', displayName(wrong))
  }
}

async function readColumns(connection: Connection, tables: readonly Table[]): Promise<Map<number, string>> {
  if (tables.length === 0) return new Map()
  const rows = await connection.run<{ oid: number; columns: string }>(`
    SELECT attrelid AS oid, string_agg(quote_ident(attname), ', ' ORDER BY attnum) AS columns
    FROM pg_attribute
    WHERE attrelid = ANY (${oidArray(tables.map(({ oid }) => oid))})
      AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY attrelid`)
  return new Map(rows.map(({ oid, columns }) => [oid, columns]))
}
