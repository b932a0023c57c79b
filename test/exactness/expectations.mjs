// What the next lease must look like. Both classes answer the same questions for `play`.
import { Conflict } from './oracle/model.mjs'

/** For restore and rollback: a database that has only been migrated. */
export class AsMigrated {
  ordered = true
  #state
  #order

  constructor(twin, scripts, tables, connections) {
    Object.assign(this, { twin, scripts, tables, connections })
  }

  async start() {
    await this.twin.build(this.scripts)
    this.#state = {
      whole: await this.twin.observe({ ordered: true, definitions: true }),
      brief: await this.twin.observe({ ordered: true, definitions: false }),
    }
    await this.twin.rewrite(this.tables)
    this.#order = await this.twin.probeOrder(this.tables, this.connections)
    return true
  }

  follow = async () => true
  startAgain = async () => {}
  state = async ({ definitions }) => (definitions ? this.#state.whole : this.#state.brief)
  order = async () => this.#order
}

/** For truncate and drop: a twin that the same tests ran on, and that the model resets. */
export class AsModelled {
  // Where an excepted table's rows lie depends on when pages were pruned.
  ordered = false
  connections = 2
  tables = []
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
  async follow(steps) {
    await this.twin.perform(steps)
    try {
      const { emptied } = await this.twin.applyModel(this.reset)
      this.tables = this.#all.filter(({ schema, name }) => emptied.includes(`${schema}.${name}`))
      return true
    } catch (error) {
      if (error instanceof Conflict) return false
      throw error
    }
  }

  startAgain = () => this.start()
  state = options => this.twin.observe(options)

  async order() {
    await this.twin.rewrite(this.tables)
    return this.twin.probeOrder(this.tables, this.connections)
  }
}
