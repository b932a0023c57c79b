import type { Changes } from '../detect/watcher.js'
import { Goal } from '../goal.js'
import { displayName } from '../inventory.js'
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

/** The next test sees exactly what the migrator left: schema, seed rows and sequence positions. The default. */
export function restore(): ResetOperation {
  const operation: Operation = { kind: 'restore', attach: context => new Restorer(context) }
  return operation
}

/** @internal */
export class Restorer implements Resetter {
  readonly memo = {}
  protected readonly context: ResetContext
  protected rewinder!: Rewinder
  #seeds = Seeds.NONE

  constructor(context: ResetContext) {
    this.context = context
  }

  async prepare(): Promise<void> {
    const { context } = this
    const { template } = context
    this.rewinder = new Rewinder(context, await readRights(context), template, new Goal('restored', template))
    this.#seeds = await Seeds.of(context.connection, template)
    await this.rewinder.watcher.trust()
  }

  async reset(evidence: Evidence): Promise<void> {
    const changes = await this.rewinder.watcher.find(evidence, catalogs => this.#dropAdded(catalogs))
    if (changes.schema.length > 0) throw new NeedsClone('the schema changed', changes.schema.join(', '))
    const view = changes.tables.find(({ table }) => table.kind === 'materialized')
    if (view) throw new NeedsClone('a materialized view was refreshed', displayName(view.table))
    await this.undo(changes, evidence)
  }

  async changedTables(): Promise<string[]> {
    return (await this.rewinder.watcher.tablesWithOtherRows()).map(displayName)
  }

  protected undo(changes: Changes, evidence: Evidence): Promise<void> {
    return this.rewinder.rewind(changes, this.#seeds, evidence)
  }

  async #dropAdded(catalogs: readonly string[]): Promise<void> {
    const { undo } = this.rewinder
    for (const statements of await planDropOfAdded(this.context, this.context.template, catalogs)) {
      undo.alter(statements)
    }
    await undo.send()
  }
}
