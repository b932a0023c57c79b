// `restore()`, the default reset. It finds what a test changed, drops the objects that the test made, and has the
// Rewinder undo the rest. A change that cannot be undone in place throws NeedsClone, and the pool then clones the
// template again.
//
// A checkpoint is a layer over the template (layer.ts). Going from one layer to another is an ordinary reset, in
// which the tables that differ between the two count as changed.
import { readRights } from '../../../shared/server/abilities.js'
import { NeedsClone, ObjectsChanged, type ResetContext, type SessionFacts } from '../context.js'
import { changedTables } from '../detect/changed-tables.js'
import { type Changes, NO_CHANGES } from '../detect/changes.js'
import type { Watcher } from '../detect/watcher.js'
import { displayName, oidsOf } from '../inventory.js'
import { changesBetween, type Layer, readLayer } from '../layer.js'
import { Rewinder } from '../rewinder.js'
import { TargetState } from '../target-state.js'
import { planDropOfAdded } from '../undo/added-objects.js'
import { Seeds } from '../undo/seeds.js'

import type { Resetter } from './resetter.js'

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

  get watcher(): Watcher {
    return this.rewinder.watcher
  }

  async prepare(sessions: SessionFacts, layer?: Layer): Promise<void> {
    const { context } = this
    const { template } = context
    this.rewinder = new Rewinder(
      context,
      await readRights(context),
      template,
      new TargetState('restored', template),
    )
    const seeds = await Seeds.of(context.connection, template)
    await this.rewinder.watcher.trust()
    const { tables, sequences } = template
    this.#start = { tables, sequences, estimates: this.rewinder.target.estimates, seeds, bytes: 0 }
    this.#current = this.#start
    const changes = this.#withMarked(this.#turnTo(layer ?? this.#start, NO_CHANGES))
    const sequencesNow = context.marks?.advance(changes.sequences) ?? changes.sequences
    await this.rewinder.rewind({ ...changes, sequences: sequencesNow }, this.#current.seeds, sessions, true)
  }

  async reset(sessions: SessionFacts, layer = this.#start): Promise<void> {
    const changes = await this.rewinder.watcher.find(sessions, catalogs => this.#dropAdded(catalogs))
    if (changes.schema.length > 0) throw new ObjectsChanged('the schema changed', changes.schema)
    this.context.findings.tables.push(...changes.tables.map(({ table }) => displayName(table)))
    const view = changes.tables.find(({ table }) => table.kind === 'materialized')
    if (view) throw new NeedsClone('a materialized view was refreshed', displayName(view.table))
    await this.undo(await this.#continuing(this.#turnTo(layer, changes), sessions), sessions)
  }

  async takeLayer(sessions: SessionFacts): Promise<Layer | undefined> {
    const { target, watcher } = this.rewinder
    const layer = await readLayer(this.context, this.rewinder, this.#current, await watcher.find(sessions))
    if (!layer) return undefined
    const { xid } = await this.context.connection.one<{ xid: string }>(
      'SELECT pg_current_xact_id()::xid AS xid',
    )
    target.moveTo(this.#current, layer, xid)
    await watcher.trust()
    this.#current = layer
    return layer
  }

  changedTables(): Promise<Record<string, number>> {
    return changedTables(this.context.connection, this.rewinder.target)
  }

  protected undo(changes: Changes, sessions: SessionFacts): Promise<void> {
    return this.rewinder.rewind(changes, this.#current.seeds, sessions)
  }

  /** Makes a state the target. Returns the changes that lie between the database and that target. */
  #turnTo(to: Layer, changes: Changes): Changes {
    const from = this.#current
    if (from === to) return changes
    this.#current = to
    this.rewinder.target.moveTo(from, to)
    return changesBetween(from, to, this.rewinder.target, changes)
  }

  /**
   * Under `sequences: 'continue'`, leaves each sequence at the furthest value that it has given, until the lease
   * ends.
   */
  async #continuing(changes: Changes, { leaseEnded }: SessionFacts): Promise<Changes> {
    const { marks, connection } = this.context
    if (!marks) return changes
    if (leaseEnded) {
      const all = this.#withMarked(changes)
      marks.clear()
      return all
    }
    await marks.read(connection, changes.sequences)
    return { ...changes, sequences: marks.advance(changes.sequences) }
  }

  #withMarked(changes: Changes): Changes {
    const moved = new Set(oidsOf(changes.sequences))
    const marked = this.context.marks?.among(this.rewinder.target.sequences) ?? []
    return { ...changes, sequences: [...changes.sequences, ...marked.filter(({ oid }) => !moved.has(oid))] }
  }

  async #dropAdded(catalogs: readonly string[]): Promise<void> {
    const { undo } = this.rewinder
    for (const statements of await planDropOfAdded(this.context, catalogs)) undo.alter(statements)
    await undo.send()
  }
}
