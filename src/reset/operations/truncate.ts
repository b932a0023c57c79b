import { PgtestError } from '../../errors.js'
import { sqlStateOf } from '../../server/connection.js'
import { oidArray, qualified } from '../../server/sql.js'
import { revealing } from '../bypass-row-security.js'
import { type Goal, Watcher } from '../detect/watcher.js'
import { displayName, type Inventory, readInventory, readSchema, type Table } from '../inventory.js'
import type { Evidence, ResetContext, ResetOperation, Resetter } from '../operation.js'
import { unlinkLargeObjects } from '../undo/large-objects.js'
import { Undo } from '../undo/undo.js'
import { type ExceptList, type Spared, type TablePattern, withExceptList } from './except-list.js'

const NOT_POPULATED = '55000'

/** The next test sees the schema as the last test left it, every table empty and every sequence restarted. */
export function truncateAllTables(): ResetOperation {
  return truncateAllTablesExcept()
}

/** As `truncateAllTables`, but these tables keep their rows, a test's edits included, and their sequences. */
export function truncateAllTablesExcept(...tables: TablePattern[]): ResetOperation {
  return withExceptList('truncate', tables, (context, list) => new Truncator(context, list))
}

interface Memo {
  /** Whether the template's inventory still describes it. */
  readonly asMigrated: boolean
}

class Truncator implements Resetter {
  schema!: Inventory
  readonly #context: ResetContext
  readonly #list: ExceptList
  readonly #watcher: Watcher
  #spared!: Spared
  #undo!: Undo

  constructor(context: ResetContext, list: ExceptList) {
    this.#context = context
    this.#list = list
    this.#watcher = new Watcher(context, this.#adopt(context.template))
  }

  get memo(): Memo {
    return { asMigrated: this.#watcher.prints === this.#context.template.prints }
  }

  prepare(memo: Memo | undefined, evidence: Evidence): Promise<void> {
    return memo?.asMigrated && evidence.untouched ? this.#watcher.trust(evidence) : this.reset(evidence)
  }

  async reset(evidence: Evidence): Promise<void> {
    let changes = await this.#watcher.find(evidence)
    const schemaChanged = changes.schema.length > 0
    if (schemaChanged) {
      this.#watcher.aimAt(this.#adopt(await readSchema(this.#context.connection)))
      await this.#watcher.accept(await unlinkLargeObjects(this.#context, this.#spared.excepted))
      await this.#watcher.trust(evidence)
      changes = await this.#watcher.scan()
    }
    const written = changes.tables.map(({ table }) => table)
    const removals = written
      .filter(({ kind, rows }) => kind === 'table' && rows === 0)
      .map(table => ({ table }))

    await this.#requireNoReferencesInto(removals.map(({ table }) => table.oid))
    await this.#undo.remove(removals, changes.sequences, evidence)
    await this.#undo.vacuum(removals)
    if (schemaChanged || removals.length < written.length) await this.#refreshViews()

    await this.#watcher.accept(this.#undo.takeWrittenCatalogs())
    await this.#watcher.settle(written, changes.sequences, evidence)
  }

  async leftovers(): Promise<string[]> {
    const { otherTables, otherSequences } = this.#list.apply(await readInventory(this.#context.connection))
    return [
      ...otherTables.filter(({ kind, rows }) => kind === 'table' && rows !== 0),
      ...otherSequences.filter(({ start, position }) => position !== `${start}, false`),
    ].map(displayName)
  }

  #adopt(schema: Inventory): Goal {
    this.schema = schema
    this.#spared = this.#list.apply(schema)
    this.#undo = new Undo(this.#context, schema)
    const others = new Set(this.#spared.otherTables)
    // A write to a spared table is not undone, but a materialized view may have to show it.
    const hasViews = this.#spared.otherTables.some(({ kind }) => kind === 'materialized')
    const watched = hasViews ? schema.tables : [...others]
    return {
      tables: watched.map(table => ({ ...table, rows: others.has(table) ? 0 : null })),
      sequences: this.#spared.otherSequences.map(one => ({ ...one, position: `${one.start}, false` })),
      prints: schema.prints,
    }
  }

  /** With no such reference, nothing can cascade into a spared table or be left dangling in it. */
  async #requireNoReferencesInto(emptied: readonly number[]): Promise<void> {
    const { references } = this.#undo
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
    await this.#undo.alter(views.map(view => `${refresh(view)} WITH NO DATA`))
    const unpopulated = this.#context.template.tables.filter(table => !table.populated).map(({ oid }) => oid)
    // One that reads another fails until that is filled, and then goes to the back of the queue.
    const queue = views.filter(view => view.populated && !unpopulated.includes(view.oid))
    for (let failures = 0; failures < queue.length; ) {
      const view = queue.shift() as Table
      try {
        await this.#undo.alter([
          'SET LOCAL search_path TO DEFAULT',
          'SET LOCAL row_security = on',
          refresh(view),
        ])
        failures = 0
      } catch (error) {
        if (sqlStateOf(error) !== NOT_POPULATED) throw error
        queue.push(view)
        failures++
      }
    }
    await this.#watcher.accept(this.schema.catalogs.map(({ name }) => name))
  }
}

/** A foreign key covers a table's partitions, but not the tables that inherit from it. */
function rowsOf(table: Table): string {
  return `${table.kind === 'partitioned' ? '' : 'ONLY '}${qualified(table)}`
}
