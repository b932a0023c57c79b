import type { Inventory } from '../reset/inventory.js'
import { readInventory } from '../reset/inventory.js'
import { type Evidence, NeedsClone, type Operation, type Resetter } from '../reset/operation.js'
import { restore } from '../reset/operations/restore.js'
import type { PooledDatabase } from './pooled-database.js'

/** What checkpoints can have done to their database. Clients are held during every call, and do not notice. */
export interface CheckpointHost {
  readonly database: PooledDatabase
  /** What is known of the sessions since the last reset. Throws NeedsClone if nothing can be done in place. */
  evidence(): Promise<Evidence>
  /** Copies the database as it is, and returns the copy's name. The maintenance connection is a new one after it. */
  snapshot(): Promise<string>
  dropSnapshot(name: string): Promise<void>
  /**
   * Replaces the database by a clone of a snapshot, after which `database.resetter` must not be used; or else of the
   * template, with a new `database.resetter`. `why` is for the report.
   */
  rebuild(why: unknown, snapshot?: string): Promise<Evidence>
}

interface Checkpoint {
  readonly snapshot: string
  readonly inventory: Inventory
  resetter: Resetter
}

/** The states that one lease's resets return to: its start, and any checkpoints after that. */
export class Checkpoints {
  readonly #host: CheckpointHost
  readonly #stack: Checkpoint[] = []

  constructor(host: CheckpointHost) {
    this.#host = host
  }

  get depth(): number {
    return this.#stack.length
  }

  async push(): Promise<void> {
    const { database } = this.#host
    const snapshot = await this.#host.snapshot()
    const inventory = await readInventory(database.connection)
    this.#stack.push({
      snapshot,
      inventory,
      resetter: await this.#watch(inventory, await this.#host.evidence()),
    })
  }

  /** Resets the database in place to the last checkpoint, or to the start. If this throws, call `rebuild`. */
  reset(evidence: Evidence): Promise<void> {
    return (this.#stack.at(-1)?.resetter ?? this.#host.database).reset(evidence)
  }

  /** Reaches the same state as `reset`, by a new clone. */
  async rebuild(why: unknown): Promise<void> {
    const last = this.#stack.at(-1)
    const evidence = await this.#host.rebuild(why, last?.snapshot)
    if (last) last.resetter = await this.#watch(last.inventory, evidence)
  }

  /** Forgets all but the first `depth` checkpoints, and resets to what is then the last. If this throws, call `rebuild`. */
  async releaseTo(depth: number, _evidence: Evidence): Promise<void> {
    await this.forget(depth)
    throw new NeedsClone('a checkpoint was released')
  }

  /** Forgets all but the first `depth` checkpoints, and leaves the database as it is. */
  async forget(depth = 0): Promise<void> {
    for (const { snapshot } of this.#stack.splice(depth)) await this.#host.dropSnapshot(snapshot)
  }

  /** The tables that differ from the state that `reset` returns to. */
  async changedTables(evidence: Evidence): Promise<string[]> {
    const resetter: Resetter & { changedTables?(evidence: Evidence): Promise<string[]> } =
      this.#stack.at(-1)?.resetter ?? this.#host.database.resetter
    return (await resetter.changedTables?.(evidence)) ?? []
  }

  async #watch(inventory: Inventory, evidence: Evidence): Promise<Resetter> {
    const resetter = (restore() as Operation).attach(this.#host.database.context(inventory))
    await resetter.prepare(undefined, evidence)
    return resetter
  }
}
