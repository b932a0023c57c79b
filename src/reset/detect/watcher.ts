import { qualified } from '../../server/sql.js'
import type { Inventory, Sequence, Table } from '../inventory.js'
import type { Evidence, ResetContext } from '../operation.js'
import { type Catalog, differing, type Prints, readPrints } from './catalogs.js'
import { type Activity, Counters } from './counters.js'
import { countByAge, sizesOfUsed } from './scan.js'

const TYPICAL_ROW_BYTES = 100
/** Temporary tables and DDL leave dead rows in the catalogs, and the embedded server has no autovacuum. */
const CATALOG_WRITES_BETWEEN_VACUUMS = 25

/** The state to return to: each table with its `rows`, each sequence at its `position`. */
export type Goal = Pick<Inventory, 'tables' | 'sequences' | 'prints'>

export interface TableChange {
  readonly table: Table
  /** About how many rows were added, or rolled back. */
  readonly added: number
  /** Whether it is known that nothing was updated or deleted. */
  readonly onlyAdded: boolean
  /** Whether any row of the goal was, or may have been, updated or deleted. */
  readonly seedsEdited: boolean
}

export interface Changes {
  /** The catalogs that differ. If any do, tables and sequences were not examined. */
  readonly schema: readonly string[]
  readonly tables: readonly TableChange[]
  readonly sequences: readonly Sequence[]
}

/** Finds how a database differs from its goal: by the counters where they can be trusted, else by a scan. */
export class Watcher {
  /** For tables that a reset has rewritten, the transaction that did it. */
  readonly horizons = new Map<number, string>()
  prints!: Prints
  readonly #context: ResetContext
  readonly #catalogs: readonly Catalog[]
  #tables!: ReadonlyMap<number, Table>
  #sequences!: ReadonlyMap<number, Sequence>
  #counters!: Counters
  #touchedCatalogs: readonly Catalog[] = []
  #catalogWrites = 0

  constructor(context: ResetContext, goal: Goal) {
    this.#context = context
    this.#catalogs = context.template.catalogs
    this.aimAt(goal)
  }

  aimAt({ tables, sequences, prints }: Goal): void {
    const stored = tables.filter(({ kind }) => kind === 'table' || kind === 'materialized')
    this.prints = prints
    this.#tables = new Map(stored.map(table => [table.oid, table]))
    this.#sequences = new Map(sequences.map(sequence => [sequence.oid, sequence]))
    const packed = oidsOf(stored.filter(table => table.rows && table.packed))
    this.#counters = new Counters(
      this.#context,
      oidsOf([...stored, ...this.#catalogs]),
      oidsOf(sequences),
      packed,
    )
  }

  /** Declares that the database is at its goal, which saves the first reset a scan. */
  async trust({ counted }: Evidence): Promise<void> {
    if (counted) await this.#counters.moved()
  }

  async find({ counted }: Evidence): Promise<Changes> {
    const moved = counted ? await this.#counters.moved() : undefined
    // A write to a catalog may have left no trace: a temporary table, or DDL that was rolled back.
    const suspects = moved ? this.#catalogs.filter(({ oid }) => moved.has(oid)) : this.#catalogs
    this.#touchedCatalogs = moved ? suspects : []
    const schema = differing(await readPrints(this.#context.connection, suspects), this.prints)
    if (schema.length > 0 || this.#touchedCatalogs.length > 0) await this.#vacuumCatalogsSometimes()
    if (schema.length > 0) return { schema, tables: [], sequences: [] }
    return moved ? this.#interpret(moved) : this.scan()
  }

  /** Examines every table. Setting a sequence costs no more than reading it, so all count as changed. */
  async scan(): Promise<Changes> {
    const { connection } = this.#context
    const tables = [...this.#tables.values()]
    const used = await sizesOfUsed(
      connection,
      tables.filter(table => table.rows === 0),
    )
    const seeded = tables.filter(table => table.rows)
    const counts = await countByAge(connection, seeded, this.horizonOf, true)
    const changes = tables.flatMap(table => {
      const { old, fresh, disturbed } = counts.get(table.oid) ?? { old: 0, fresh: 0, disturbed: false }
      const added = fresh + Math.ceil((used.get(table.oid) ?? 0) / TYPICAL_ROW_BYTES)
      const seedsEdited = old !== table.rows
      return added > 0 || seedsEdited || disturbed ? { table, added, onlyAdded: false, seedsEdited } : []
    })
    return { schema: [], tables: changes, sequences: [...this.#sequences.values()] }
  }

  /** Call after putting these right, so that neither the test's writes nor ours are found again. */
  async settle(
    tables: readonly Table[],
    sequences: readonly Sequence[],
    { counted }: Evidence,
  ): Promise<void> {
    const written = oidsOf([...tables, ...new Set(this.#touchedCatalogs)])
    if (counted && written.length + sequences.length > 0)
      await this.#counters.settle(written, oidsOf(sequences))
  }

  /** Call after our own DDL: these catalogs are right as they are now. */
  async accept(names: readonly string[]): Promise<void> {
    if (names.length === 0) return
    const written = this.#catalogs.filter(({ name }) => names.includes(name))
    this.prints = { ...this.prints, ...(await readPrints(this.#context.connection, written)) }
    this.#touchedCatalogs = [...this.#touchedCatalogs, ...written]
    await this.#vacuumCatalogsSometimes()
  }

  readonly horizonOf = (table: Table): string =>
    this.horizons.get(table.oid) ?? this.#context.template.horizon

  async #interpret(moved: ReadonlyMap<number, Activity>): Promise<Changes> {
    const written = [...moved].flatMap(([oid, activity]) => {
      const table = this.#tables.get(oid)
      return table ? { table, ...activity } : []
    })
    // A test that edits only its own rows has left the seeds alone.
    const doubtful = written.filter(({ table, edited }) => table.rows && edited > 0).map(({ table }) => table)
    const counts = await countByAge(this.#context.connection, doubtful, this.horizonOf, false)
    return {
      schema: [],
      tables: written.map(({ table, added, edited }) => ({
        table,
        added,
        onlyAdded: edited === 0,
        seedsEdited: table.rows === null || (counts.get(table.oid)?.old ?? table.rows) !== table.rows,
      })),
      sequences: [...moved.keys()].flatMap(oid => this.#sequences.get(oid) ?? []),
    }
  }

  async #vacuumCatalogsSometimes(): Promise<void> {
    if (++this.#catalogWrites % CATALOG_WRITES_BETWEEN_VACUUMS > 0) return
    await this.#context.connection.run(`VACUUM ${this.#catalogs.map(qualified).join(', ')}`)
  }
}

function oidsOf(relations: readonly { readonly oid: number }[]): number[] {
  return relations.map(({ oid }) => oid)
}
