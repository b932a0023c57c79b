// What the next lease must look like. Both classes answer the same questions for `play`.
import { filledWithPages, inOrderFound } from './limits.mjs'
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

  get probed() {
    return this.#levels.every(({ probed }) => probed)
  }

  async start() {
    await this.#addLevel(undefined, true)
    return true
  }

  async follow(steps, { end, tidy }) {
    if (end === 'checkpoint') await this.#addLevel(steps, tidy && this.probed)
    if (end === 'release checkpoint') this.#levels.pop()
    if (end === 'release') this.#levels.length = 1
    return true
  }

  startAgain = async () => {}
  probe = async () => this.#levels.at(-1).probed

  /** Where the twin cannot vouch for a table's order, the first lease to be `found` at a checkpoint fixes it. */
  async state({ definitions }, found) {
    const level = this.#levels.at(-1)
    if (!level.seen) {
      level.whole = inOrderFound(level.whole, await found, level.filled)
      level.brief = inOrderFound(level.brief, await found, level.filled)
      level.seen = true
    }
    return level[definitions ? 'whole' : 'brief']
  }

  async #addLevel(steps, probed) {
    await this.twin.build(this.scripts)
    for (const test of steps ? [...this.checkpoints, steps] : []) await this.twin.perform(test)
    await this.twin.reconnect()
    const below = this.#levels.at(-1)
    const whole = await this.twin.observe({ ordered: true, definitions: true })
    const brief = await this.twin.observe({ ordered: true, definitions: false })
    this.#levels.push({
      steps,
      whole,
      brief,
      filled: below ? [...below.filled, ...filledWithPages(below.brief, brief)] : [],
      probed: probed && (await this.twin.probe(this)),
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
  #all

  constructor(twin, scripts, tables, reset) {
    Object.assign(this, { twin, scripts, reset })
    this.#all = tables
  }

  get probed() {
    return this.checkpoints.length === 0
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
    if (end === 'checkpoint') return true
    try {
      const { emptied } = await this.twin.applyModel(this.reset)
      this.tables = this.#all.filter(({ schema, name }) => emptied.includes(`${schema}.${name}`))
      return true
    } catch (error) {
      if (error instanceof Conflict) return false
      throw error
    }
  }

  startAgain = async () => this.checkpoints.length > 0 || this.start()
  state = options => this.twin.observe(options)

  async probe() {
    await this.twin.rewrite(this.tables)
    return this.twin.probe(this)
  }
}
