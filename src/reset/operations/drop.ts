import { differing, PRINT, type Prints } from '../detect/catalogs.js'
import { Watcher } from '../detect/watcher.js'
import { displayName, type Inventory, readSchema } from '../inventory.js'
import {
  type Evidence,
  NeedsClone,
  type ResetContext,
  type ResetOperation,
  type Resetter,
} from '../operation.js'
import { planDemolition, planDetachment, readLastOid } from '../undo/drop-objects.js'
import { unlinkLargeObjects } from '../undo/large-objects.js'
import { Undo } from '../undo/undo.js'
import { type ExceptList, type TablePattern, withExceptList } from './except-list.js'

const EVENT_TRIGGERS = 'pg_event_trigger'

/** The next test sees no tables, and none of the types, functions, views, schemas or extensions that a test made. */
export function dropAllTables(): ResetOperation {
  return dropAllTablesExcept()
}

/** As `dropAllTables`, but these tables stay, with their rows and with whatever they need. */
export function dropAllTablesExcept(...tables: TablePattern[]): ResetOperation {
  return withExceptList('drop', tables, (context, list) => new Dropper(context, list))
}

/** What the first demolition left, which every later one must leave too. */
interface Memo {
  readonly lastOid: number
  /** Of the template's own functions, types, schemas and views. */
  readonly foundation: string
  readonly prints: Prints
}

class Dropper implements Resetter {
  memo!: Memo
  schema: Inventory
  readonly #context: ResetContext
  readonly #list: ExceptList
  readonly #watcher: Watcher

  constructor(context: ResetContext, list: ExceptList) {
    this.#context = context
    this.#list = list
    this.schema = context.template
    this.#watcher = new Watcher(context, context.template)
  }

  async prepare(memo: Memo | undefined, evidence: Evidence): Promise<void> {
    await this.#demolish(memo?.lastOid ?? (await readLastOid(this.#context.connection)), memo)
    await this.#rewind(evidence, true)
  }

  async reset(evidence: Evidence): Promise<void> {
    const { schema, sequences } = await this.#watcher.find(evidence)
    if (schema.length > 0) await this.#demolish(this.memo.lastOid, this.memo)
    if (schema.length + sequences.length > 0) await this.#rewind(evidence, schema.length > 0)
    else await this.#watcher.settle([], [], evidence)
  }

  async leftovers(): Promise<string[]> {
    return this.#list.apply(await readSchema(this.#context.connection, [])).otherTables.map(displayName)
  }

  async #demolish(lastOid: number, expected: Memo | undefined): Promise<void> {
    const { connection } = this.#context
    const before = await readSchema(connection, [EVENT_TRIGGERS])
    const spared = this.#list.apply(before)
    const undo = new Undo(this.#context, before)
    await undo.alter(await planDetachment(connection, before, spared, lastOid))
    for (const statements of await planDemolition(connection, spared, lastOid)) await undo.alter(statements)
    await unlinkLargeObjects(this.#context, spared.excepted)

    this.schema = await readSchema(connection)
    this.memo = { lastOid, foundation: await this.#readFoundation(lastOid), prints: this.schema.prints }
    if (!expected) return
    // Our own muting of event triggers is no edit.
    const untouched = differing(before.prints, expected.prints).length === 0
    const still = differing(this.memo.prints, expected.prints).filter(
      name => !(name === EVENT_TRIGGERS && untouched),
    )
    // Dropping cannot undo an edit. Excepted tables may change as they like, so with them we check less.
    const edited = spared.excepted.size > 0 ? [] : still
    if (edited.length > 0 || this.memo.foundation !== expected.foundation) {
      throw new NeedsClone("the template's own objects changed", edited.join(', '))
    }
  }

  /** Takes the template's surviving sequences back to where the migrator left them. */
  async #rewind(evidence: Evidence, schemaChanged: boolean): Promise<void> {
    const surviving = new Set(this.#list.apply(this.schema).otherSequences.map(({ oid }) => oid))
    const sequences = this.#context.template.sequences.filter(({ oid }) => surviving.has(oid))
    if (schemaChanged) this.#watcher.aimAt({ tables: [], sequences, prints: this.schema.prints })
    const undo = new Undo(this.#context, this.schema)
    await undo.remove([], sequences, evidence)
    await this.#watcher.accept(undo.takeWrittenCatalogs())
    this.memo = { ...this.memo, prints: this.#watcher.prints }
    await (schemaChanged ? this.#watcher.trust(evidence) : this.#watcher.settle([], sequences, evidence))
  }

  async #readFoundation(lastOid: number): Promise<string> {
    const parts = [
      `pg_proc WHERE oid <= ${lastOid}`,
      `pg_type WHERE oid <= ${lastOid} AND typrelid = 0 AND typelem = 0`,
      `pg_namespace WHERE oid <= ${lastOid}`,
      `pg_extension WHERE oid <= ${lastOid}`,
      `pg_sequence WHERE seqrelid <= ${lastOid} AND seqcache = 1`,
      `pg_enum WHERE enumtypid <= ${lastOid}`,
      `pg_constraint WHERE contypid BETWEEN 1 AND ${lastOid}`,
      `pg_rewrite WHERE ev_class <= ${lastOid} AND ev_type = '1'`,
      'pg_default_acl',
    ].map(rows => `(SELECT ${PRINT} FROM ${rows})`)
    const sql = `SELECT md5(concat_ws(' ', ${parts.join(', ')})) AS print`
    const [row] = await this.#context.connection.often<{ print: string }>(sql)
    return row?.print as string
  }
}
