import { PgtestError } from '../../errors.js'
import type { Script } from '../../shared/server/script.js'
import { NeedsClone, type ResetContext, type SessionFacts } from '../reset/context.js'
import { type Contents, differences, readContents } from '../reset/detect/contents.js'
import { displayName, type Inventory } from '../reset/inventory.js'
import type { Layer } from '../reset/layer.js'
import type { Resetter } from '../reset/operations/resetter.js'
import { Restorer } from '../reset/operations/restore.js'
import { readInventory } from '../reset/read-inventory.js'
import { SequenceMarks } from '../reset/sequence-marks.js'
import type { PoolConfig } from './pool-config.js'

/** A whole database that can be cloned: the template, or the copy of a state that memory cannot hold. */
interface Base {
  /** Absent for the template. */
  readonly copy?: string
  readonly inventory: Inventory
  /** Absent if the database that it was watching has since been replaced. */
  resetter?: Resetter
}

/** A base, with or without a layer of rows over it. */
interface State {
  readonly id: number
  /** Who took the checkpoint. */
  readonly owner?: object
  readonly base: Base
  readonly layer?: Layer
  /** For PGTEST_VERIFY. */
  contents?: Contents
}

/** The states that one database can return to. The template is entry 0, and each checkpoint comes after it. */
export class States {
  /** Records how far each sequence has advanced. It exists only under `restore({ sequences: 'continue' })`. */
  readonly marks?: SequenceMarks
  readonly #config: PoolConfig
  readonly #contextOf: (inventory: Inventory) => ResetContext
  readonly #stack: [State, ...State[]]
  /** The state that the last reset or checkpoint left the database in. */
  #reached: State
  #lastId = 0

  constructor(config: PoolConfig, contextOf: (inventory: Inventory) => ResetContext) {
    this.#config = config
    this.#contextOf = contextOf
    if (config.operation.continuesSequences) this.marks = new SequenceMarks()
    this.#reached = { id: 0, base: { inventory: config.template.contents } }
    this.#stack = [this.#reached]
  }

  /** The copy that a new clone must be made from, or undefined for the template. */
  get copy(): string | undefined {
    return this.#top.base.copy
  }

  get schema(): Inventory {
    const { resetter, inventory } = this.#top.base
    return resetter?.schema ?? inventory
  }

  /** Whether a database that nobody has touched is in the last state already. */
  get isReached(): boolean {
    return this.#reached.base === this.#top.base && this.#reached.layer === this.#top.layer
  }

  /** The id of the first checkpoint: of all, or of one owner's. */
  first(owner?: object): number | undefined {
    return this.#stack.find(state => state.id > 0 && (!owner || state.owner === owner))?.id
  }

  has(id: number): boolean {
    return this.#stack.some(state => state.id === id)
  }

  /** Adds the first step of the next reset to a script. */
  readCountersEarly(script: Script, statements: readonly string[] | undefined): void {
    this.#top.base.resetter?.watcher?.readCountersEarly(
      script,
      this.schema.effects.maintains ? undefined : statements,
    )
  }

  /** Brings a new clone of `copy` to the last state. */
  async adopt(sessions: SessionFacts): Promise<void> {
    const { base, layer } = (this.#reached = this.#top)
    for (const state of this.#stack) state.base.resetter = undefined
    const { operation } = this.#config
    const context = this.#contextOf(base.inventory)
    base.resetter = base.copy ? new Restorer(context) : operation.resetter(context, operation.except)
    await base.resetter.prepare(sessions, layer)
    // Only a reset function may leave each clone different.
    if (!this.#top.contents || operation.isUsersOwn) await this.#noteContents()
  }

  /** Takes the database to the last state, in place. Whatever this throws, a new clone is the remedy. */
  async reach(sessions: SessionFacts): Promise<void> {
    const { base, layer } = this.#top
    if (!base.resetter) throw new NeedsClone('a checkpoint that needed a copy was released')
    // After a checkpoint with a copy is released, the resetter of an earlier base is used again. It was not told
    // whether the counters could be trusted during the tests in between, so it must scan.
    const counted = sessions.counted && base === this.#reached.base
    this.#reached = this.#top
    return base.resetter.reset({ ...sessions, counted }, layer)
  }

  /**
   * Adds the present state as a layer, if memory can hold it. With no `sessions` nothing has been touched, and it is
   * the same as its parent. Returns its id.
   */
  async pushLayer(owner: object, sessions: SessionFacts | undefined): Promise<number | undefined> {
    const { base } = this.#top
    if (!base.resetter?.takeLayer) return undefined
    if (!sessions) return this.#push({ ...this.#top, owner })
    const layer = await base.resetter.takeLayer(sessions)
    return layer && this.#push({ owner, base, layer })
  }

  /** Adds the present state, of which a copy has just been made. Returns its id. */
  async pushCopy(owner: object, copy: string, sessions: SessionFacts): Promise<number> {
    const inventory = await readInventory(this.#connection)
    const resetter = new Restorer(this.#contextOf(inventory))
    await resetter.prepare(sessions)
    return this.#push({ owner, base: { copy, inventory, resetter } })
  }

  /** Forgets a checkpoint and all later ones, and leaves the database as it is. Returns the copies to drop. */
  forget(id: number | undefined): string[] {
    const index = this.#stack.findIndex(state => state.id === id)
    const bases = new Set(index > 0 ? this.#stack.splice(index).map(({ base }) => base) : [])
    return [...bases].flatMap(base => (base !== this.#top.base && base.copy) || [])
  }

  async changedTables(): Promise<Record<string, number>> {
    return (await this.#top.base.resetter?.changedTables?.()) ?? {}
  }

  /** Under PGTEST_VERIFY, throws if the database differs from the last state. */
  async verify(database: string): Promise<void> {
    const { contents, base } = this.#top
    if (!contents) return
    const continued = this.marks?.among(base.inventory.sequences).map(displayName) ?? []
    const found = (await base.resetter?.leftovers?.()) ?? differences(contents, await this.#readContents())
    const wrong = found.filter(name => !continued.includes(name))
    if (wrong.length === 0) return
    const { kind, isUsersOwn } = this.#config.operation
    const remedy = isUsersOwn ? 'Extend the reset function.' : 'Use recreate(), and please report this.'
    const message = `PGTEST_VERIFY: the ${kind} reset of ${database} left a difference in ${wrong.join(', ')}. ${remedy}`
    throw new PgtestError('VERIFY_FAILED', message)
  }

  async #push(state: Omit<State, 'id'>): Promise<number> {
    this.#stack.push((this.#reached = { ...state, id: ++this.#lastId }))
    if (!state.contents) await this.#noteContents()
    return this.#lastId
  }

  async #noteContents(): Promise<void> {
    if (this.#config.verify) this.#top.contents = await this.#readContents()
  }

  #readContents(): Promise<Contents> {
    return readContents(this.#contextOf(this.#top.base.inventory), !this.#config.operation.isUsersOwn)
  }

  get #top(): State {
    return this.#stack.at(-1) as State
  }

  get #connection(): ResetContext['connection'] {
    return this.#contextOf(this.#top.base.inventory).connection
  }
}
