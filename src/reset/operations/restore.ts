import { changedTables } from '../detect/changed-tables.js'
import { type Changes, NO_CHANGES } from '../detect/watcher.js'
import { Goal } from '../goal.js'
import { displayName } from '../inventory.js'
import { changesBetween, type Layer, readLayer } from '../layer.js'
import {
  type Evidence,
  NeedsClone,
  type Operation,
  type ResetContext,
  type ResetOperation,
  type Resetter,
} from '../operation.js'
import { Rewinder } from '../rewinder.js'
import { readRights } from '../rights.js'
import { planDropOfAdded } from '../undo/added-objects.js'
import { Seeds } from '../undo/seeds.js'

/** Returns a database to exactly what the migrator left. */
export function restore(): ResetOperation {
  const operation: Operation = { kind: 'restore', attach: context => new Restorer(context) }
  return operation
}

/** @internal Returns a database to the state of its context's template, or to a layer over that. */
export class Restorer implements Resetter {
  protected readonly context: ResetContext
  protected rewinder!: Rewinder
  #start!: Layer
  /** The state that the database was in after the last reset. */
  #current!: Layer
  /** The state that the next reset leads to. */
  #next!: Layer

  constructor(context: ResetContext) {
    this.context = context
  }

  async prepare(): Promise<void> {
    const { context } = this
    const { template } = context
    this.rewinder = new Rewinder(context, await readRights(context), template, new Goal('restored', template))
    const seeds = await Seeds.of(context.connection, template)
    await this.rewinder.watcher.trust()
    const { tables, sequences } = template
    this.#start = { tables, sequences, estimates: this.rewinder.goal.estimates, seeds, bytes: 0 }
    this.#current = this.#next = this.#start
  }

  async reset(evidence: Evidence): Promise<void> {
    const changes = await this.rewinder.watcher.find(evidence, catalogs => this.#dropAdded(catalogs))
    if (changes.schema.length > 0) throw new NeedsClone('the schema changed', changes.schema.join(', '))
    const view = changes.tables.find(({ table }) => table.kind === 'materialized')
    if (view) throw new NeedsClone('a materialized view was refreshed', displayName(view.table))
    await this.undo(this.#turnToNext(changes), evidence)
  }

  /** Makes the present state the one that resets return to, and returns it; or undefined if memory cannot hold it. */
  async takeLayer(evidence: Evidence): Promise<Layer | undefined> {
    const { goal, watcher } = this.rewinder
    const layer = await readLayer(this.context, this.rewinder, this.#current, await watcher.find(evidence))
    if (!layer) return undefined
    const { xid } = await this.context.connection.one<{ xid: string }>(
      'SELECT pg_current_xact_id()::xid AS xid',
    )
    goal.moveTo(this.#current, layer, xid)
    await watcher.trust()
    this.#current = this.#next = layer
    return layer
  }

  /** Has the next reset, and those after it, lead to this layer, or with none to the start. */
  aimAt(layer: Layer = this.#start): void {
    this.#next = layer
  }

  /** Brings a database that has just been prepared to a layer that was taken of another. */
  async replay(layer: Layer, evidence: Evidence): Promise<void> {
    this.aimAt(layer)
    await this.rewinder.rewind(this.#turnToNext(NO_CHANGES), layer.seeds, evidence, true)
  }

  changedTables(): Promise<string[]> {
    return changedTables(this.context.connection, this.rewinder.goal)
  }

  protected undo(changes: Changes, evidence: Evidence): Promise<void> {
    return this.rewinder.rewind(changes, this.#current.seeds, evidence)
  }

  /** Makes the next state the goal. Returns the changes that lie between the database and that goal. */
  #turnToNext(changes: Changes): Changes {
    const [from, to] = [this.#current, this.#next]
    if (from === to) return changes
    this.#current = to
    this.rewinder.goal.moveTo(from, to)
    return changesBetween(from, to, this.rewinder.goal, changes)
  }

  async #dropAdded(catalogs: readonly string[]): Promise<void> {
    const { undo } = this.rewinder
    for (const statements of await planDropOfAdded(this.context, this.context.template, catalogs)) {
      undo.alter(statements)
    }
    await undo.send()
  }
}
