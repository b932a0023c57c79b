import { oidArray, qualified } from '../../server/sql.js'
import { batches } from '../../support/batches.js'
import { poll } from '../../support/time.js'
import { flushCounters } from '../detect/counters.js'
import { sizesOfUsed } from '../detect/scan.js'
import {
  displayName,
  type Inventory,
  RELATIONS_PER_STATEMENT,
  type Sequence,
  type Table,
} from '../inventory.js'
import { type Evidence, NeedsClone, type ResetContext } from '../operation.js'
import { References } from '../references.js'
import { eventTriggers, HOOK_CATALOGS, type Hook, hooksOn, without } from './triggers.js'

const SEQUENCES_PER_STATEMENT = 500
const OLD_SNAPSHOT_MS = 50
/** On PostgreSQL 14, a backend that is still starting holds rows back in every database. */
const OLD_SNAPSHOT_MS_ON_14 = 1500
/** The catalogs that giving a table a new file writes to. */
const REWRITE_CATALOGS = ['pg_class', 'pg_attribute', 'pg_type', 'pg_index', 'pg_depend']

/** Rows to delete: those that meet `where`, or all. */
export interface Removal {
  readonly table: Table
  readonly where?: string
}

/** The steps that take a database back, none of which runs the user's triggers or rules. */
export class Undo {
  readonly references: References
  readonly #context: ResetContext
  readonly #schema: Inventory
  readonly #writtenCatalogs = new Set<string>()

  constructor(context: ResetContext, schema: Inventory) {
    this.#context = context
    this.#schema = schema
    this.references = new References(schema)
  }

  /** DELETE, because TRUNCATE would have to take every referring table along, and writes to the catalogs. */
  async remove(
    removals: readonly Removal[],
    sequences: readonly Sequence[],
    evidence: Evidence,
  ): Promise<void> {
    const transactions = [
      ...this.#deletions(removals),
      ...[...batches(sequences, SEQUENCES_PER_STATEMENT)].map(batch => this.#rewinding(batch, evidence)),
    ]
    // Usually there is one of each, and they travel together.
    for (const statements of transactions.length === 2 ? [transactions.flat()] : transactions) {
      await this.#run(statements)
    }
  }

  /** Runs INSERTs, given by table, as one. Returns the transaction's id. */
  async insert(inserts: ReadonlyMap<Table, string>): Promise<string> {
    const hooks = hooksOn(this.#context, this.#schema, 'insert', oidsOf([...inserts.keys()]))
    const statements = this.#quietly(hooks, together([...inserts.values()]))
    // Checks, indexes and generated columns call functions that may count on the usual search_path.
    const [row] = await this.#run<{ xid: string }>(
      ['SET LOCAL search_path TO DEFAULT', ...statements],
      'pg_current_xact_id()::xid AS xid',
    )
    return row?.xid as string
  }

  /**
   * Deleted rows leave holes that later rows would fill out of order, as no new database does. A vacuum
   * takes an emptied table back to no pages at all, unless some transaction can still see the rows.
   */
  async vacuum(removals: readonly Removal[]): Promise<void> {
    const { connection, version } = this.#context
    // The first two override a table's own settings; the others skip a walk over pg_class, and a ring of buffers.
    const options = `TRUNCATE, INDEX_CLEANUP auto${version >= 16 ? ', SKIP_DATABASE_STATS, BUFFER_USAGE_LIMIT 0' : ''}`
    let tables = removals.map(({ table }) => table)
    let emptied = removals.filter(({ where }) => !where).map(({ table }) => table)
    const done = await poll(version >= 15 ? OLD_SNAPSHOT_MS : OLD_SNAPSHOT_MS_ON_14, async () => {
      if (tables.length === 0) return true
      await connection.run(`VACUUM (${options}) ${tables.map(qualified).join(', ')}`)
      const used = await sizesOfUsed(connection, emptied)
      tables = emptied = emptied.filter(table => used.has(table.oid))
      return emptied.length === 0
    })
    if (!done) throw new NeedsClone('an old snapshot kept deleted rows', emptied.map(displayName).join(', '))
  }

  /**
   * A vacuum publishes the gap at the end of each page, and short rows then land among the seeds. Only a new
   * file takes that back. Call after `vacuum`, or it would copy rows that other databases' snapshots protect.
   */
  async pack(tables: readonly Table[]): Promise<void> {
    if (tables.length === 0) return
    await this.#context.connection.run(`VACUUM FULL ${tables.map(qualified).join(', ')}`)
    await this.#run([])
    this.#wrote(REWRITE_CATALOGS)
  }

  /** Runs DDL of ours. */
  async alter(statements: readonly string[]): Promise<void> {
    await this.#run(without(eventTriggers(this.#context, this.#schema), statements))
  }

  /** The catalogs that `remove`, `insert` and `pack` have had to write since this was last asked. */
  takeWrittenCatalogs(): string[] {
    const names = [...this.#writtenCatalogs]
    this.#writtenCatalogs.clear()
    return names
  }

  #deletions(removals: readonly Removal[]): string[][] {
    const filters = new Map(removals.map(({ table, where }) => [table.oid, where ?? 'true']))
    const tables = this.references.withReferrers(
      removals.map(({ table }) => table),
      table => filters.has(table.oid),
    )
    return [...batches(tables, RELATIONS_PER_STATEMENT)].map(batch => {
      const cascades = this.#context.replica ? [] : batch.flatMap(table => this.references.referrersOf(table))
      const hooks = [
        ...hooksOn(this.#context, this.#schema, 'delete', oidsOf(batch)),
        ...hooksOn(this.#context, this.#schema, 'cascade', oidsOf(cascades)),
      ]
      const deletes = batch.map(
        table => `DELETE FROM ONLY ${qualified(table)} WHERE ${filters.get(table.oid)}`,
      )
      return this.#quietly(hooks, together(deletes))
    })
  }

  #rewinding(sequences: readonly Sequence[], { lingering }: Evidence): string[] {
    const unknown = sequences.find(({ position }) => position === null)
    if (unknown) throw new NeedsClone('a sequence that we may not read', displayName(unknown))
    // Only a restart makes other sessions forget the values that they have cached.
    const cached = lingering ? sequences.filter(sequence => sequence.cached) : []
    const restarts = cached.map(sequence => `ALTER SEQUENCE ${qualified(sequence)} RESTART`)
    if (cached.length > 0) this.#wrote([...HOOK_CATALOGS, 'pg_sequence'])
    const hooks = cached.length > 0 ? eventTriggers(this.#context, this.#schema) : []
    return [...without(hooks, restarts), setPositions(sequences)]
  }

  #quietly(hooks: readonly Hook[], statement: string): string[] {
    if (hooks.length === 0) return [statement]
    this.#wrote(HOOK_CATALOGS)
    // ALTER TABLE refuses a table whose deferred checks are still waiting.
    const statements = ['SET CONSTRAINTS ALL IMMEDIATE', statement]
    return without([...eventTriggers(this.#context, this.#schema), ...hooks], statements)
  }

  #wrote(catalogs: readonly string[]): void {
    for (const name of catalogs) this.#writtenCatalogs.add(name)
  }

  #run<Row>(statements: readonly string[], result = 'NULL'): Promise<Row[]> {
    const { connection, version } = this.#context
    return connection.run<Row>([...statements, `SELECT ${result}, ${flushCounters(version)}`].join(';\n'))
  }
}

function setPositions(sequences: readonly Sequence[]): string {
  const parts = sequences.map(({ position }) => String(position).split(', '))
  return `
    SELECT count(setval(oid, value, called))
    FROM unnest(${oidArray(sequences.map(({ oid }) => oid))}, '{${parts.map(([value]) => value)}}'::bigint[],
                '{${parts.map(([, called]) => called)}}'::boolean[]) AS positions (oid, value, called)`
}

/** As one statement, so that foreign keys are checked only when all are done, whatever cycles they form. */
function together(statements: readonly string[]): string {
  return `WITH ${statements.map((sql, index) => `step${index} AS (${sql})`).join(',\n')} SELECT`
}

function oidsOf(tables: readonly Table[]): Set<number> {
  return new Set(tables.map(({ oid }) => oid))
}
