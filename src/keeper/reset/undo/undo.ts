// The SQL of a reset's steps. plan.ts decides which tables need which step, and rewinder.ts puts the steps in order.
//
// None of the user's triggers or rules may fire on these statements. A superuser's connection is a replica, which
// silences most of them. Any that could still fire are switched off and on again within the step's transaction
// (triggers.ts).
import type { Statement } from '../../../shared/server/pipeline.js'
import { Script } from '../../../shared/server/script.js'
import { qualified } from '../../../shared/server/sql.js'
import { batches } from '../../../shared/support/batches.js'
import { NeedsClone, type ResetContext, type SessionFacts } from '../context.js'
import { RELATIONS_PER_STATEMENT } from '../detect/scan.js'
import {
  displayName,
  type Hook,
  type Inventory,
  type Occasion,
  oidsOf,
  type Sequence,
  type Table,
} from '../inventory.js'
import { References } from '../references.js'
import type { IndexOn } from './indexes.js'
import type { Plan, Removal } from './plan.js'
import { eventTriggers, HOOK_CATALOGS, hooksOn, without } from './triggers.js'

const SEQUENCES_PER_STATEMENT = 500
/** Each rewrite locks about ten relations. */
const REWRITES_PER_TRANSACTION = 50
/** The catalogs that copying a table to a new file writes to. */
const REWRITE_CATALOGS = ['pg_class', 'pg_attribute', 'pg_type', 'pg_index', 'pg_depend']

/** Each method only adds its statements to `script`, and `send` runs all that have been added in one round trip. */
export class Undo {
  readonly script = new Script()
  readonly references: References
  /** The names of the catalogs that the steps so far write to. */
  readonly writtenCatalogs = new Set<string>()
  readonly #context: ResetContext
  readonly #schema: Inventory

  constructor(context: ResetContext, schema: Inventory) {
    this.#context = context
    this.#schema = schema
    this.references = new References(schema)
  }

  send(): Promise<void> {
    return this.script.run(this.#context.connection)
  }

  /** Takes rows out of tables, and sets sequences back. */
  remove(
    { truncated, removals }: Pick<Plan, 'truncated' | 'removals'>,
    sequences: readonly Sequence[],
    sessions: SessionFacts,
  ): void {
    const transactions = [
      ...this.#truncation(truncated),
      ...this.#deletions(removals),
      ...[...batches(sequences, SEQUENCES_PER_STATEMENT)].map(batch => this.#rewinding(batch, sessions)),
    ]
    // The usual case is one DELETE and one batch of sequences. Those hold few locks, so they can share a commit.
    for (const statements of transactions.length === 2 ? [transactions.flat()] : transactions) {
      this.script.addTransaction(statements)
    }
  }

  /** Runs INSERTs, given by table, as one. `receive` is given the transaction's id. */
  insert(inserts: ReadonlyMap<Table, string>, receive: (xid: string) => void): void {
    if (inserts.size === 0) return
    const tables = [...inserts.keys()]
    const statements = [
      'BEGIN',
      // Checks, indexes and generated columns call functions that may count on the usual search_path.
      'SET LOCAL search_path TO DEFAULT',
      // VACUUM marks a page as visible to all only once the commit of its rows is on disk.
      ...(tables.some(({ vacuumed }) => vacuumed) ? ['SET LOCAL synchronous_commit = local'] : []),
      ...this.#quietly(this.#hooksOn('insert', tables), together([...inserts.values()])),
    ]
    for (const statement of statements) this.script.add(statement)
    this.script.addOne<{ xid: string }>('SELECT pg_catalog.pg_current_xact_id()::xid AS xid', ({ xid }) =>
      receive(xid),
    )
    this.script.add('COMMIT')
  }

  /**
   * Deleted rows leave holes that later rows would fill out of order, as no new database does. A vacuum
   * takes an emptied table back to no pages at all, unless some transaction can still see the rows.
   */
  vacuum(tables: readonly Table[]): void {
    // TRUNCATE and INDEX_CLEANUP override a table's own settings. The shortcuts save a walk over pg_class and the
    // setting up of a buffer ring, which are much of the cost for a small table.
    const shortcuts = this.#context.version >= 16 ? ', SKIP_DATABASE_STATS, BUFFER_USAGE_LIMIT 0' : ''
    this.#vacuum(`TRUNCATE, INDEX_CLEANUP auto${shortcuts}`, tables)
  }

  /**
   * Copies tables to new files. A VACUUM records the free space at the end of each page, and short new rows would
   * then land among the seed rows. A new file has no such record. Call after `vacuum`, or this would copy deleted
   * rows that a snapshot in another database still protects.
   */
  pack(tables: readonly Table[]): void {
    if (tables.length === 0) return
    this.#wrote(REWRITE_CATALOGS)
    this.#vacuum('FULL', tables)
    // PostgreSQL takes a second VACUUM in one round trip only after a COMMIT.
    this.script.add('BEGIN')
    this.script.add('COMMIT')
  }

  /** Gives emptied tables new files, which the planner has never measured. */
  rewrite(tables: readonly Table[]): void {
    for (const batch of batches(tables, REWRITES_PER_TRANSACTION)) {
      const statements = batch.map(table => `ALTER TABLE ONLY ${qualified(table)} ${table.rewriting}`)
      this.#wrote(REWRITE_CATALOGS)
      this.alter(['SET LOCAL search_path TO DEFAULT', ...statements])
    }
  }

  reindex(indexes: readonly IndexOn[]): void {
    for (const batch of batches(indexes, RELATIONS_PER_STATEMENT)) {
      const statements = batch.map(([{ schema }, { name }]) => `REINDEX INDEX ${qualified({ schema, name })}`)
      this.#wrote(['pg_class', 'pg_index'])
      this.alter(['SET LOCAL search_path TO DEFAULT', ...statements])
    }
  }

  /** Runs DDL of ours, as one transaction. */
  alter(statements: readonly string[]): void {
    if (statements.length === 0) return
    const hooks = eventTriggers(this.#context, this.#schema)
    if (hooks.length > 0) this.#wrote(['pg_event_trigger'])
    this.script.addTransaction(without(hooks, statements))
  }

  /** Leaving the TOAST table out where it is empty would gain 4%, which is too little for another special case. */
  #vacuum(options: string, tables: readonly Table[]): void {
    // From version 18 on, VACUUM goes on to the tables that inherit from one.
    const only = this.#context.version >= 18 ? 'ONLY ' : ''
    if (tables.length > 0)
      this.script.add(`VACUUM (${options}) ${tables.map(table => only + qualified(table))}`)
  }

  #truncation(tables: readonly Table[]): string[][] {
    if (tables.length === 0) return []
    this.#wrote(['pg_class', 'pg_index'])
    // PostgreSQL refuses ONLY for a partitioned table, whose partitions are all among these anyway.
    const names = tables.map(table => `${table.kind === 'partitioned' ? '' : 'ONLY '}${qualified(table)}`)
    return [this.#quietly(this.#hooksOn('truncate', tables), `TRUNCATE ${names}`)]
  }

  #deletions(removals: readonly Removal[]): string[][] {
    const filters = new Map(removals.map(({ table, where }) => [table.oid, where ?? 'true']))
    const tables = this.references.withReferrers(
      removals.map(({ table }) => table),
      table => filters.has(table.oid),
    )
    return [...batches(tables, RELATIONS_PER_STATEMENT)].map(batch => {
      const cascades = this.#context.replica ? [] : batch.flatMap(table => this.references.referrersOf(table))
      const hooks = [...this.#hooksOn('delete', batch), ...this.#hooksOn('cascade', cascades)]
      const deletes = batch.map(
        table => `DELETE FROM ONLY ${qualified(table)} WHERE ${filters.get(table.oid)}`,
      )
      return this.#quietly(hooks, together(deletes))
    })
  }

  #rewinding(sequences: readonly Sequence[], { hasVisitors }: SessionFacts): (Statement | string)[] {
    const unknown = sequences.find(({ position }) => position === null)
    if (unknown) throw new NeedsClone('a sequence that we may not read', displayName(unknown))
    // Only a restart makes other sessions forget the values that they have cached.
    const cached = hasVisitors ? sequences.filter(sequence => sequence.cached) : []
    const restarts = cached.map(sequence => `ALTER SEQUENCE ${qualified(sequence)} RESTART`)
    if (cached.length > 0) this.#wrote([...HOOK_CATALOGS, 'pg_sequence'])
    const hooks = cached.length > 0 ? eventTriggers(this.#context, this.#schema) : []
    return [...without(hooks, restarts), settingPositions(sequences)]
  }

  #hooksOn(occasion: Occasion, tables: readonly Table[]): Hook[] {
    return hooksOn(this.#context, this.#schema, occasion, new Set(oidsOf(tables)))
  }

  #quietly(hooks: readonly Hook[], statement: string): string[] {
    if (hooks.length === 0) return [statement]
    this.#wrote(HOOK_CATALOGS)
    // ALTER TABLE refuses a table whose deferred checks are still waiting.
    const statements = ['SET CONSTRAINTS ALL IMMEDIATE', statement]
    return without([...eventTriggers(this.#context, this.#schema), ...hooks], statements)
  }

  #wrote(catalogs: readonly string[]): void {
    for (const name of catalogs) this.writtenCatalogs.add(name)
  }
}

function settingPositions(sequences: readonly Sequence[]): Statement {
  const parts = sequences.map(({ position }) => String(position).split(', '))
  const columns = [oidsOf(sequences), parts.map(([value]) => value), parts.map(([, called]) => called)]
  return {
    text: `SELECT count(setval(oid, value, called))
           FROM unnest($1::oid[], $2::bigint[], $3::boolean[]) AS positions (oid, value, called)`,
    values: columns,
    keepPlan: true,
  }
}

/** As one statement, so that foreign keys are checked only when all are done, whatever cycles they form. */
function together(statements: readonly string[]): string {
  return `WITH ${statements.map((sql, index) => `step${index} AS (${sql})`).join(',\n')} SELECT`
}
