// Seed rows are the rows that the migrations left, or that a checkpoint holds. Those of small tables are kept in
// memory, as the text of an array of the table's row type. When a test has edited them, a reset empties the table and
// inserts that array again, which is much quicker than a new clone. The result is then read back, since an insert
// cannot promise the order of its rows.
import { codeOf } from '../../../errors.js'
import { type Connection, sqlStateOf } from '../../../shared/server/connection.js'
import { identifier, literal, oidArray, qualified } from '../../../shared/server/sql.js'
import { NeedsClone } from '../context.js'
import { displayName, type Inventory, isSmall, oidsOf, SMALL_TABLE_BYTES, type Table } from '../inventory.js'
import { readEach } from '../read-inventory.js'

/** How much of a template's tables, or of those that a lease's checkpoints changed, is held in memory. */
export const MOST_SEED_BYTES = 2 * 1024 * 1024

/** A table's rows in physical order, as one array literal. Text can be far larger than compressed storage. */
const ROWS = `CASE WHEN length(array_agg(t.*)::text) <= ${4 * SMALL_TABLE_BYTES} THEN array_agg(t.*)::text END`

const INTEGRITY_VIOLATION = /^23/

interface Seed {
  /** The table's rows, as the text of an array. Null or undefined if that was too long. */
  readonly rows: string | undefined
  /** The list of the columns that an INSERT may name. */
  readonly columns: string
  /** Whether a constraint that was added as NOT VALID would refuse them. */
  readonly refused: boolean
}

const loaded = new WeakMap<Inventory, Seeds>()

/** The rows of the small tables, held in memory so that a test may edit them cheaply. */
export class Seeds {
  static readonly NONE = new Seeds(new Map())
  readonly #byTable: ReadonlyMap<number, Seed>

  private constructor(byTable: ReadonlyMap<number, Seed>) {
    this.#byTable = byTable
  }

  /** Reads them, once for each template, from a database that is at the template's state. */
  static async of(connection: Connection, template: Inventory): Promise<Seeds> {
    let budget = MOST_SEED_BYTES
    const read = (): Promise<Seeds> =>
      Seeds.NONE.with(
        connection,
        template,
        template.tables
          .filter(table => table.kind === 'table' && table.rows && isSmall(table))
          .sort((a, b) => a.bytes - b.bytes)
          .filter(({ bytes }) => (budget -= bytes) >= 0),
      )
    const seeds = loaded.get(template) ?? (await read())
    loaded.set(template, seeds)
    return seeds
  }

  /** These seeds, with the rows that the given tables have now in place of those that they had. */
  async with(connection: Connection, schema: Inventory, tables: readonly Table[]): Promise<Seeds> {
    const rows = await readEach(connection, tables, ROWS)
    const columns = await readColumns(connection, tables)
    const refused = await findRefused(connection, schema, tables, rows)
    const fresh = oidsOf(tables).map(
      oid =>
        [oid, { rows: rows.get(oid), columns: columns.get(oid) ?? '', refused: refused.has(oid) }] as const,
    )
    return new Seeds(new Map([...this.#byTable, ...fresh]))
  }

  /** Whether the table can be filled again as it was. No INSERT can leave the holes that a VACUUM once made. */
  has(table: Table): boolean {
    const { rows, refused } = this.#byTable.get(table.oid) ?? {}
    return Boolean(rows) && !refused && (table.dense || !table.vacuumed)
  }

  insertFor(table: Table, into = qualified(table)): string {
    const { rows, columns, refused } = this.#byTable.get(table.oid) ?? {}
    if (!rows) throw new NeedsClone('seed rows of a large table were edited', displayName(table))
    if (refused) throw new NeedsClone('seed rows break a NOT VALID constraint', displayName(table))
    if (!this.has(table)) throw misplaced(table)
    return `INSERT INTO ${into} ${columns && `(${columns})`} OVERRIDING SYSTEM VALUE
            SELECT ${columns} FROM unnest(${literal(rows)}::${qualified(table)}[])`
  }

  /** Whether these rows, as the text of an array, are the table's seeds in their order. */
  are({ oid }: Table, rows: string | undefined): boolean {
    return rows === this.#byTable.get(oid)?.rows
  }

  /**
   * Throws unless the tables now hold exactly their seed rows, in order. A short row can land in an earlier page, and
   * a value may change on its way through text.
   */
  async confirm(connection: Connection, tables: readonly Table[]): Promise<void> {
    const rows = await readEach(connection, tables, 'array_agg(t.*)')
    const wrong = tables.find(table => !this.are(table, rows.get(table.oid)))
    if (wrong) throw misplaced(wrong)
  }
}

export function misplaced(table: Table): NeedsClone {
  return new NeedsClone('seed rows did not go back as they were', displayName(table))
}

/** The tables whose rows break a constraint. PostgreSQL is asked to validate each, in a transaction that is rolled back. */
async function findRefused(
  connection: Connection,
  { hooks }: Inventory,
  tables: readonly Table[],
  rows: ReadonlyMap<number, string>,
): Promise<Set<number>> {
  const refused = new Set<number>()
  if (tables.length === 0) return refused
  const constraints = await connection.run<{ table: number; name: string }>(`
    SELECT conrelid AS "table", conname AS name FROM pg_constraint
    WHERE NOT convalidated AND to_jsonb(pg_constraint) -> 'conenforced' IS DISTINCT FROM 'false'
      AND (contype <> 'f' OR current_setting('session_replication_role') <> 'replica')`)
  const muting = hooks.filter(({ occasions }) => occasions.includes('ddl')).map(({ off }) => off)
  // A domain's constraint belongs to no table, and is checked when a value is read from text.
  const ofDomains = constraints.some(({ table }) => table === 0)
  for (const table of tables) {
    const trials = constraints
      .filter(constraint => constraint.table === table.oid)
      .flatMap(({ name }) => [
        ...muting,
        `ALTER TABLE ${qualified(table)} VALIDATE CONSTRAINT ${identifier(name)}`,
      ])
    if (ofDomains)
      trials.unshift(`SELECT ${literal(rows.get(table.oid) ?? '{}')}::${qualified(table)}[] IS NULL`)
    if (trials.length === 0) continue
    const statements = ['BEGIN', 'SET LOCAL search_path TO DEFAULT', ...trials, 'ROLLBACK']
    await connection.batch(statements.map(text => ({ text }))).catch(error => {
      if (codeOf(error) !== 'SERVER_ERROR') throw error
      // Any other error, such as a lack of rights, says nothing about the rows.
      if (INTEGRITY_VIOLATION.test(sqlStateOf(error) ?? '')) refused.add(table.oid)
    })
  }
  return refused
}

async function readColumns(connection: Connection, tables: readonly Table[]): Promise<Map<number, string>> {
  if (tables.length === 0) return new Map()
  const rows = await connection.run<{ oid: number; columns: string }>(`
    SELECT attrelid AS oid, string_agg(quote_ident(attname), ', ' ORDER BY attnum) AS columns
    FROM pg_attribute
    WHERE attrelid = ANY (${oidArray(oidsOf(tables))})
      AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY attrelid`)
  return new Map(rows.map(({ oid, columns }) => [oid, columns]))
}
