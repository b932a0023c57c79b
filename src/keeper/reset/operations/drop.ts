// `dropAllTables()`, for tests that run their own migrations. Dropping cannot undo an edit to an object that stays,
// such as a function of the template's. So what the first round of drops leaves is fingerprinted, and if a later
// round leaves anything else, the database is cloned again.
import { type Rights, readRights } from '../../../shared/server/abilities.js'
import { ObjectsChanged, type ResetContext, type SessionFacts } from '../context.js'
import { differing, PRINT, type Prints } from '../detect/catalogs.js'
import { changedTables } from '../detect/changed-tables.js'
import { NO_CHANGES } from '../detect/changes.js'
import type { Watcher } from '../detect/watcher.js'
import { displayName, type Inventory } from '../inventory.js'
import { readSchema } from '../read-inventory.js'
import { Rewinder } from '../rewinder.js'
import { TargetState } from '../target-state.js'
import { planDetachment, planDrops } from '../undo/drop-objects.js'
import { unlinkLargeObjects } from '../undo/large-objects.js'
import { Seeds } from '../undo/seeds.js'
import { Undo } from '../undo/undo.js'
import { type ExceptList, sparedOids } from './except-list.js'
import type { Resetter } from './resetter.js'

const EVENT_TRIGGERS = 'pg_event_trigger'

/** What the first round of drops left, which every later one must leave too. */
interface Remains {
  /** The fingerprint of the template's own functions, types, schemas and views. */
  readonly foundation: string
  readonly prints: Prints
}

/** Drops every table and every object that a test made, except the excepted tables and whatever they need. */
export class Dropper implements Resetter {
  schema: Inventory
  readonly #context: ResetContext
  readonly #list: ExceptList
  #rights!: Rights
  #rewinder!: Rewinder
  #foundation!: string

  constructor(context: ResetContext, list: ExceptList) {
    this.#context = context
    this.#list = list
    this.schema = context.template
  }

  get watcher(): Watcher {
    return this.#rewinder.watcher
  }

  async prepare(sessions: SessionFacts): Promise<void> {
    this.#rights = await readRights(this.#context)
    await this.#dropAll(undefined, sessions)
  }

  async reset(sessions: SessionFacts): Promise<void> {
    const changes = await this.#rewinder.watcher.find(sessions)
    if (changes.schema.length === 0) await this.#rewinder.rewind(changes, Seeds.NONE, sessions)
    else await this.#dropAll({ foundation: this.#foundation, prints: this.#rewinder.schema.prints }, sessions)
  }

  changedTables(): Promise<Record<string, number>> {
    const spared = sparedOids(this.schema, this.#list.apply(this.schema))
    return changedTables(this.#context.connection, this.#rewinder.target, spared)
  }

  async leftovers(): Promise<string[]> {
    return this.#list.apply(await readSchema(this.#context.connection, [])).otherTables.map(displayName)
  }

  async #dropAll(expected: Remains | undefined, sessions: SessionFacts): Promise<void> {
    const { connection, template } = this.#context
    const before = await readSchema(connection, [EVENT_TRIGGERS])
    const spared = this.#list.apply(before)
    const { findings } = this.#context
    findings.schemaChanged = true
    findings.objects.push(...spared.otherTables.filter(({ oid }) => oid > template.lastOid))
    const undo = new Undo(this.#context, before)
    undo.alter(await planDetachment(connection, before, spared, template.lastOid))
    await undo.send()
    for (const statements of await planDrops(connection, before, spared, template.lastOid))
      undo.alter(statements)
    await undo.send()
    await unlinkLargeObjects(this.#context, spared.excepted)

    this.schema = await readSchema(connection)
    this.#foundation = await this.#readFoundation(template.lastOid)
    if (expected) {
      // We switch event triggers off and on around our drops, which changes their print but is no edit.
      const untouched = differing(before.prints, expected.prints).length === 0
      const still = differing(this.schema.prints, expected.prints).filter(
        name => !(name === EVENT_TRIGGERS && untouched),
      )
      // Tests may alter excepted tables as they like, so if there are any, only the foundation is compared.
      const edited = spared.excepted.size > 0 ? [] : still
      if (edited.length > 0 || this.#foundation !== expected.foundation) {
        throw new ObjectsChanged("the template's own objects changed", edited)
      }
    }
    await this.#rewindSequences(sessions)
  }

  /** Takes the template's surviving sequences back to where the migrator left them, and watches them anew. */
  async #rewindSequences(sessions: SessionFacts): Promise<void> {
    const { template } = this.#context
    const surviving = new Set(this.#list.apply(this.schema).otherSequences.map(({ oid }) => oid))
    const sequences = template.sequences.filter(({ oid }) => surviving.has(oid))
    const target = new TargetState('emptied', { tables: [], sequences, horizon: template.horizon })
    this.#rewinder = new Rewinder(this.#context, this.#rights, this.schema, target)
    await this.#rewinder.watcher.trust()
    await this.#rewinder.rewind({ ...NO_CHANGES, sequences }, Seeds.NONE, sessions)
    await this.#rewinder.schema.vacuumSometimes(template.catalogs)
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
    const [row] = await this.#context.connection.cached<{ print: string }>(sql)
    return row?.print as string
  }
}
