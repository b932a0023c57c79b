// `truncateAllTables()`. It uses the same detection and undo as `restore()`, with a target state in which every table
// is empty. It differs in taking the schema as it finds it: when a test has changed the schema, that schema is read
// again and its tables are emptied. Excepted tables and those of extensions are *spared*, and keep whatever tests
// wrote to them.
import { PgtestError } from '../../../errors.js'
import { type Rights, readRights } from '../../../shared/server/abilities.js'
import { sqlStateOf } from '../../../shared/server/connection.js'
import { oidArray, qualified } from '../../../shared/server/sql.js'
import { revealing } from '../bypass-row-security.js'
import type { ResetContext, SessionFacts } from '../context.js'
import { changedTables } from '../detect/changed-tables.js'
import type { Watcher } from '../detect/watcher.js'
import { displayName, type Inventory, type Table } from '../inventory.js'
import { readInventory, readSchema } from '../read-inventory.js'
import { Rewinder } from '../rewinder.js'
import { TargetState } from '../target-state.js'
import { unlinkLargeObjects } from '../undo/large-objects.js'
import { Seeds } from '../undo/seeds.js'
import { type ExceptList, type Spared, sparedOids } from './except-list.js'
import type { Resetter } from './resetter.js'

const NOT_POPULATED = '55000'

/** Empties every table and restarts every sequence, except the spared tables and the sequences that they draw from. */
export class Truncator implements Resetter {
  schema!: Inventory
  readonly #context: ResetContext
  readonly #list: ExceptList
  #rights!: Rights
  #spared!: Spared
  #rewinder!: Rewinder

  constructor(context: ResetContext, list: ExceptList) {
    this.#context = context
    this.#list = list
  }

  get watcher(): Watcher {
    return this.#rewinder.watcher
  }

  async prepare(sessions: SessionFacts): Promise<void> {
    this.#rights = await readRights(this.#context)
    this.#adopt(this.#context.template)
    await this.#rewinder.watcher.trust()
    await this.reset({ ...sessions, counted: false })
  }

  async reset(sessions: SessionFacts): Promise<void> {
    let changes = await this.#rewinder.watcher.find(sessions)
    const schemaChanged = changes.schema.length > 0
    if (schemaChanged) {
      this.#adopt(await readSchema(this.#context.connection))
      await this.#acceptCatalogs(await unlinkLargeObjects(this.#context, this.#spared.excepted))
      changes = await this.#rewinder.watcher.scanRows()
    }
    const isEmptied = ({ kind, rows }: Table): boolean => kind === 'table' && rows === 0
    const tables = changes.tables.filter(({ table }) => isEmptied(table))
    this.#context.findings.schemaChanged ||= schemaChanged
    this.#context.findings.tables.push(...tables.map(({ table }) => displayName(table)))
    await this.#requireNoReferencesInto(tables.map(({ table }) => table.oid))
    const maintained = changes.maintained.filter(isEmptied)
    await this.#rewinder.rewind({ ...changes, tables, maintained }, Seeds.NONE, sessions)
    if (schemaChanged || tables.length < changes.tables.length) await this.#refreshViews()
  }

  changedTables(): Promise<Record<string, number>> {
    return changedTables(
      this.#context.connection,
      this.#rewinder.target,
      sparedOids(this.schema, this.#spared),
    )
  }

  async leftovers(): Promise<string[]> {
    const { otherTables, otherSequences } = this.#list.apply(await readInventory(this.#context.connection))
    return [
      ...otherTables.filter(({ kind, rows }) => kind === 'table' && rows !== 0),
      ...otherSequences.filter(({ start, position }) => position !== `${start}, false`),
    ].map(displayName)
  }

  #adopt(schema: Inventory): void {
    this.schema = schema
    this.#spared = this.#list.apply(schema)
    const others = new Set(this.#spared.otherTables)
    // A write to a spared table is not undone, but a materialized view may have to show it.
    const hasViews = this.#spared.otherTables.some(({ kind }) => kind === 'materialized')
    const watched = hasViews ? schema.tables : [...others]
    const target = new TargetState('emptied', {
      tables: watched.map(table => ({ ...table, rows: others.has(table) ? 0 : null })),
      sequences: this.#spared.otherSequences.map(one => ({ ...one, position: `${one.start}, false` })),
      horizon: this.#context.template.horizon,
    })
    this.#rewinder = new Rewinder(this.#context, this.#rights, schema, target)
  }

  /**
   * Throws if rows of a spared table refer to a table that is about to be emptied. They would be left dangling, or be
   * deleted by a cascade.
   */
  async #requireNoReferencesInto(emptied: readonly number[]): Promise<void> {
    const { references } = this.#rewinder.undo
    const isSpared = (table: Table): boolean => this.#spared.excepted.has(table.oid) || table.inExtension
    for (const key of emptied.length > 0 ? this.schema.foreignKeys : []) {
      const referrers = references.tree(key.from)
      const referenced = references.tree(key.to)
      const spared = referrers.filter(isSpared).map(({ oid }) => oid)
      if (spared.length === 0 || !referenced.some(({ oid }) => emptied.includes(oid))) continue
      const [from, to] = [referrers[0], referenced[0]] as [Table, Table]
      const { connection } = this.#context
      const rows = await revealing(connection, [from, to], () =>
        connection.run(`
        SELECT FROM ${rowsOf(from)} referrer JOIN ${rowsOf(to)} referenced ON ${key.join}
        WHERE referrer.tableoid = ANY (${oidArray(spared)}) AND referenced.tableoid = ANY (${oidArray(emptied)})
        LIMIT 1`),
      )
      if (rows.length === 0) continue
      throw new PgtestError(
        'INVALID_EXCEPT_LIST',
        `Rows of the excepted table ${displayName(from)} refer to ${displayName(to)} by the constraint ` +
          `"${key.name}", so that table cannot be emptied. Except it too, or use restore().`,
      )
    }
  }

  /** Materialized views would otherwise go on showing the rows that were just deleted. */
  async #refreshViews(): Promise<void> {
    const views = this.#spared.otherTables.filter(({ kind }) => kind === 'materialized')
    if (views.length === 0) return
    const refresh = (view: Table): string => `REFRESH MATERIALIZED VIEW ${qualified(view)}`
    const { undo } = this.#rewinder
    undo.alter(views.map(view => `${refresh(view)} WITH NO DATA`))
    await undo.send()
    const unpopulated = this.#context.template.tables.filter(table => !table.populated).map(({ oid }) => oid)
    // A view that reads another materialized view fails until that one is filled, so it goes to the back of the
    // queue.
    const queue = views.filter(view => view.populated && !unpopulated.includes(view.oid))
    for (let failures = 0; failures < queue.length; ) {
      const view = queue.shift() as Table
      try {
        undo.alter(['SET LOCAL search_path TO DEFAULT', 'SET LOCAL row_security = on', refresh(view)])
        await undo.send()
        failures = 0
      } catch (error) {
        if (sqlStateOf(error) !== NOT_POPULATED) throw error
        queue.push(view)
        failures++
      }
    }
    await this.#acceptCatalogs(this.schema.catalogs.map(({ name }) => name))
  }

  /** Call after our own DDL: these catalogs, and the files of all relations, are right as they are now. */
  async #acceptCatalogs(names: readonly string[]): Promise<void> {
    const { schema, undo, watcher } = this.#rewinder
    schema.accept(undo.script, schema.named(names))
    await undo.send()
    await watcher.trust()
  }
}

/** A foreign key covers a table's partitions, but not the tables that inherit from it. */
function rowsOf(table: Table): string {
  return `${table.kind === 'partitioned' ? '' : 'ONLY '}${qualified(table)}`
}
