// What the next lease must look like. Both classes answer the same questions for `play`.
import { Conflict } from './oracle/model.mjs'

/** For restore and rollback: a database that has only been migrated, and then given each checkpoint's steps. */
export class AsMigrated {
  ordered = true
  queried = true
  mostCheckpoints = 3
  /** What the twin showed: first as migrated, then after each checkpoint. */
  #levels = []

  constructor(twin, scripts, tables, connections) {
    Object.assign(this, { twin, scripts, tables, connections })
  }

  /** The steps of the tests that ended in the checkpoints that still stand. */
  get checkpoints() {
    return this.#levels.slice(1).map(({ steps }) => steps)
  }

  get traits() {
    return this.#levels.at(-1).traits
  }

  get traitsBelow() {
    return this.#levels.slice(0, -1).map(({ traits }) => traits)
  }

  async start() {
    await this.#addLevel()
    return true
  }

  async follow(steps, { end }) {
    if (end === 'checkpoint') await this.#addLevel(steps)
    if (end === 'release checkpoint') this.#levels.pop()
    if (end === 'release') this.#levels.length = 1
    return true
  }

  startAgain = async () => {}
  state = async ({ definitions }) => this.#levels.at(-1)[definitions ? 'whole' : 'brief']

  /** Call as soon as a level has been added, since the twin is in that state only until the next. */
  async prepareProbe(tables) {
    this.#levels.at(-1).probed ??= await this.twin.probe({ ...this, tables: tables() })
  }

  probe = async () => this.#levels.at(-1).probed

  async #addLevel(steps) {
    await this.twin.build(this.scripts)
    for (const test of steps ? [...this.checkpoints, steps] : []) await this.twin.perform(test)
    await this.twin.reconnect()
    this.#levels.push({
      steps,
      whole: await this.twin.observe({ ordered: true, definitions: true }),
      brief: await this.twin.observe({ ordered: true, definitions: false }),
      traits: await this.twin.traits(),
    })
  }
}

/** For truncate and drop: a twin that the same tests ran on, and that the model resets. */
export class AsModelled {
  // Where an excepted table's rows lie depends on when pages were pruned.
  ordered = false
  queried = false
  /** The twin waits at a checkpoint until it is released, and so cannot go on to a second one and back. */
  mostCheckpoints = 1
  checkpoints = []
  connections = 2
  tables = []
  /** Only a checkpoint is a state to return to. */
  traits = []
  traitsBelow = []
  #all

  constructor(twin, scripts, tables, reset) {
    Object.assign(this, { twin, scripts, reset })
    this.#all = tables
  }

  /** False if the migrated state itself is in conflict with the except-list. */
  async start() {
    await this.twin.build(this.scripts)
    return this.follow([])
  }

  /** Runs a test and the reset. False if no reset could meet the contract. */
  async follow(steps, { end } = {}) {
    if (end === 'reset' && this.checkpoints.length > 0) return true
    await this.twin.perform(steps)
    this.checkpoints = end === 'checkpoint' ? [steps] : []
    this.traits = end === 'checkpoint' ? await this.twin.traits() : []
    if (end === 'checkpoint') return true
    try {
      const { emptied } = await this.twin.applyModel(this.reset)
      this.tables = this.#all.filter(({ id }) => emptied.includes(id))
      return true
    } catch (error) {
      if (error instanceof Conflict) return false
      throw error
    }
  }

  startAgain = async () => this.checkpoints.length > 0 || this.start()
  state = options => this.twin.observe(options)
  prepareProbe = async () => {}

  async probe(tables) {
    await this.twin.rewrite(tables)
    return this.twin.probe({ ...this, tables })
  }
}
