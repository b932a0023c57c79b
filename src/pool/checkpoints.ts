import { type Inventory, readInventory } from '../reset/inventory.js'
import type { Layer } from '../reset/layer.js'
import { type Evidence, NeedsClone, type Resetter } from '../reset/operation.js'
import { Restorer } from '../reset/operations/restore.js'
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

/** A copy of the whole database, for a state that memory cannot hold: one with another schema, or many rows. */
interface Snapshot {
  readonly name: string
  readonly inventory: Inventory
  /** Resets the database to the copy's state, or to a layer over it. */
  restorer: Restorer
}

/** A state is that of a snapshot, or else of the template, with or without a layer of rows over it. */
interface Checkpoint {
  readonly snapshot?: Snapshot
  readonly layer?: Layer
}

/** The states that one lease's resets return to: its start, and any checkpoints after that. */
export class Checkpoints {
  readonly #host: CheckpointHost
  readonly #stack: Checkpoint[] = []
  /** The snapshots' restorers, and the database's resetter, that watched a database which has since been replaced. */
  readonly #stale = new WeakSet<Resetter>()

  constructor(host: CheckpointHost) {
    this.#host = host
  }

  get depth(): number {
    return this.#stack.length
  }

  async push(): Promise<void> {
    const layer = await this.#takeLayer()
    this.#stack.push(
      layer ? { snapshot: this.#last.snapshot, layer } : { snapshot: await this.#takeSnapshot() },
    )
  }

  /** Resets the database in place to the last checkpoint, or to the start. If this throws, call `rebuild`. */
  reset(evidence: Evidence): Promise<void> {
    return (this.#last.snapshot?.restorer ?? this.#host.database).reset(evidence)
  }

  /** Reaches the same state as `reset`, by a new clone. */
  async rebuild(why: unknown): Promise<void> {
    const { snapshot, layer } = this.#last
    this.#stale.add(this.#host.database.resetter)
    for (const { snapshot } of this.#stack) if (snapshot) this.#stale.add(snapshot.restorer)
    const evidence = await this.#host.rebuild(why, snapshot?.name)
    if (snapshot) snapshot.restorer = await this.#watch(snapshot.inventory)
    if (layer) await this.#restorer?.replay(layer, evidence)
  }

  /** Forgets all but the first `depth` checkpoints, and resets to what is then the last. If this throws, call `rebuild`. */
  async releaseTo(depth: number, evidence: Evidence): Promise<void> {
    const { snapshot } = this.#last
    await this.forget(depth)
    if (this.#stale.has(this.#resetter)) throw new NeedsClone('a checkpoint that needed a copy was released')
    this.#restorer?.aimAt(this.#last.layer)
    // A resetter that takes over again has missed the evidence of every test in between.
    await this.reset(this.#last.snapshot === snapshot ? evidence : { ...evidence, counted: false })
  }

  /** Forgets all but the first `depth` checkpoints, and leaves the database as it is. */
  async forget(depth = 0): Promise<void> {
    const drops = this.#stack
      .splice(depth)
      .map(({ snapshot, layer }) => snapshot && !layer && this.#host.dropSnapshot(snapshot.name))
    await Promise.allSettled(drops)
    await Promise.all(drops)
  }

  /** The tables that differ from the state that `reset` returns to. */
  async changedTables(): Promise<string[]> {
    return (await this.#resetter.changedTables?.()) ?? []
  }

  get #last(): Checkpoint {
    return this.#stack.at(-1) ?? {}
  }

  get #resetter(): Resetter {
    return this.#last.snapshot?.restorer ?? this.#host.database.resetter
  }

  /** Under truncate and drop there is none before the first snapshot, since a lease does not start as the template. */
  get #restorer(): Restorer | undefined {
    const resetter = this.#resetter
    return resetter instanceof Restorer ? resetter : undefined
  }

  async #takeLayer(): Promise<Layer | undefined> {
    try {
      return await this.#restorer?.takeLayer(await this.#host.evidence())
    } catch (error) {
      if (error instanceof NeedsClone) return undefined
      throw error
    }
  }

  async #takeSnapshot(): Promise<Snapshot> {
    const name = await this.#host.snapshot()
    try {
      const inventory = await readInventory(this.#host.database.connection)
      return { name, inventory, restorer: await this.#watch(inventory) }
    } catch (error) {
      await this.#host.dropSnapshot(name).catch(() => {})
      throw error
    }
  }

  async #watch(inventory: Inventory): Promise<Restorer> {
    const restorer = new Restorer(this.#host.database.context(inventory))
    await restorer.prepare()
    return restorer
  }
}
