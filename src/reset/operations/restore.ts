import { type Knowledge, NeedsClone, type ResetContext } from '../context.js'
import { changedTables } from '../detect/changed-tables.js'
import { type Changes, NO_CHANGES } from '../detect/watcher.js'
import { Goal } from '../goal.js'
import { displayName } from '../inventory.js'
import { changesBetween, type Layer, readLayer } from '../layer.js'
import { Rewinder } from '../rewinder.js'
import { readRights } from '../rights.js'
import { planDropOfAdded } from '../undo/added-objects.js'
import { Seeds } from '../undo/seeds.js'

import { type Resetter, type Undone, undoneBy } from './resetter.js'

/** Returns a database to exactly the state of its context's template, or to a layer over that. */
export class Restorer implements Resetter {
  protected readonly context: ResetContext
  protected rewinder!: Rewinder
  #start!: Layer
  /** The state that the database was in after the last reset. */
  #current!: Layer

  constructor(context: ResetContext) {
    this.context = context
  }

  async prepare(knowledge: Knowledge, layer?: Layer): Promise<void> {
    const { context } = this
    const { template } = context
    this.rewinder = new Rewinder(context, await readRights(context), template, new Goal('restored', template))
    const seeds = await Seeds.of(context.connection, template)
    await this.rewinder.watcher.trust()
    const { tables, sequences } = template
    this.#start = { tables, sequences, estimates: this.rewinder.goal.estimates, seeds, bytes: 0 }
    this.#current = this.#start
    if (layer) await this.rewinder.rewind(this.#turnTo(layer, NO_CHANGES), layer.seeds, knowledge, true)
  }

  async reset(knowledge: Knowledge, layer = this.#start): Promise<Undone> {
    let schemaChanged = false
    const changes = await this.rewinder.watcher.find(knowledge, async catalogs => {
      schemaChanged = await this.#dropAdded(catalogs)
    })
    if (changes.schema.length > 0) throw new NeedsClone('the schema changed', changes.schema.join(', '))
    const view = changes.tables.find(({ table }) => table.kind === 'materialized')
    if (view) throw new NeedsClone('a materialized view was refreshed', displayName(view.table))
    await this.undo(this.#turnTo(layer, changes), knowledge)
    return undoneBy(changes, schemaChanged)
  }

  async takeLayer(knowledge: Knowledge): Promise<Layer | undefined> {
    const { goal, watcher } = this.rewinder
    const layer = await readLayer(this.context, this.rewinder, this.#current, await watcher.find(knowledge))
    if (!layer) return undefined
    const { xid } = await this.context.connection.one<{ xid: string }>(
      'SELECT pg_current_xact_id()::xid AS xid',
    )
    goal.moveTo(this.#current, layer, xid)
    await watcher.trust()
    this.#current = layer
    return layer
  }

  changedTables(): Promise<Record<string, number>> {
    return changedTables(this.context.connection, this.rewinder.goal)
  }

  protected undo(changes: Changes, knowledge: Knowledge): Promise<void> {
    return this.rewinder.rewind(changes, this.#current.seeds, knowledge)
  }

  /** Makes a state the goal. Returns the changes that lie between the database and that goal. */
  #turnTo(to: Layer, changes: Changes): Changes {
    const from = this.#current
    if (from === to) return changes
    this.#current = to
    this.rewinder.goal.moveTo(from, to)
    return changesBetween(from, to, this.rewinder.goal, changes)
  }

  /** Returns whether there was anything to drop. */
  async #dropAdded(catalogs: readonly string[]): Promise<boolean> {
    const { undo } = this.rewinder
    const transactions = await planDropOfAdded(this.context, this.context.template, catalogs)
    for (const statements of transactions) undo.alter(statements)
    await undo.send()
    return transactions.length > 0
  }
}
