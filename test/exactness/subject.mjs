import * as product from '../../dist/index.js'
import { clientAt } from '../support/sql.mjs'
import { observe, observePlanner } from './oracle/observe.mjs'
import { probeOrder, probeQueries } from './oracle/probe.mjs'
import { perform } from './perform.mjs'

const OPERATIONS = {
  restore: product.restore,
  rollback: product.rollback,
  truncate: product.truncateAllTablesExcept,
  drop: product.dropAllTablesExcept,
}

/** The product, used as a suite uses it. It holds a lease at all times between its methods. */
export class Subject {
  #supervisor
  #db
  #open
  #world
  #checkpoints = []

  constructor(world, scripts, { kind, except }) {
    this.#world = world
    const migrate = async target => {
      for (const script of scripts) await target.query(script)
    }
    const migrator = scripts.length > 0 ? { hash: () => scripts.join(), migrate } : undefined
    this.#supervisor = new product.Supervisor({
      ...world.options,
      migrator,
      reset: OPERATIONS[kind](...except),
    })
  }

  async start() {
    this.#db = await this.#supervisor.acquire()
  }

  /** How many resets have scanned so far, and why databases have been replaced. */
  tally() {
    const { resets, replacements } = this.#supervisor.stats()
    const scans = Object.values(resets).reduce((sum, { scans }) => sum + scans, 0)
    return { scans, replacements: structuredClone(replacements) }
  }

  /** Runs one test and resets after it. Returns how each step went. */
  async cycle(steps, { via, end }) {
    if (via === 'open client') this.#open ??= await connect(this.#db.url)
    const own = via === 'closed client' || via === 'leaked client' ? await connect(this.#db.url) : undefined
    const outcomes = await (via === 'pool'
      ? this.#withClients(1, ([client]) => perform(client, steps))
      : perform(own ?? this.#open, steps))
    if (via === 'closed client') await own.end()

    if (end === 'release') {
      await this.closeOpenClient()
      await this.#db.release()
      this.#checkpoints = []
      await this.start()
    } else if (end === 'release checkpoint') {
      await this.#checkpoints.pop().checkpoint.release()
      await this.#forgetEndedClient()
    } else {
      if (end === 'checkpoint') await this.#takeCheckpoint()
      await this.reset()
    }
    if (via === 'leaked client') await own.end()
    return outcomes
  }

  async reset() {
    await this.#db.reset()
    await this.#forgetEndedClient()
  }

  /** What the planner knew just before the last checkpoint was taken, if one stands. */
  get measuredAtCheckpoint() {
    return this.#checkpoints.at(-1)?.measured
  }

  observe(options) {
    return this.#withClients(1, ([client]) => observe(client, options))
  }

  /** The first of the connections is the client that has stayed open, if there is one. */
  probe({ tables, connections, queried }) {
    const open = this.#open && connections > 1 ? [this.#open] : []
    return this.#withClients(connections - open.length, async pooled => {
      const clients = [...open, ...pooled]
      return {
        order: await probeOrder(clients, tables),
        queries: queried ? await probeQueries(clients[0], tables) : [],
      }
    })
  }

  async closeOpenClient() {
    await this.#open?.end()
    this.#open = undefined
  }

  async close() {
    await this.closeOpenClient()
    await this.#supervisor.close()
  }

  async #takeCheckpoint() {
    const measured = await this.#withClients(1, ([client]) => observePlanner(client, this.#world))
    this.#checkpoints.push({ measured, checkpoint: await this.#db.checkpoint() })
  }

  /**
   * With no gateway a new clone ends the client, and an application would then connect again. Nor can a reset reach
   * the plans that such a client has cached, for which the docs advise DISCARD PLANS.
   */
  async #forgetEndedClient() {
    await this.#open
      ?.query(this.#world.options.gateway ? 'SELECT' : 'DISCARD PLANS')
      .catch(() => this.closeOpenClient())
  }

  async #withClients(count, work) {
    const clients = []
    try {
      while (clients.length < count) clients.push(await this.#db.pool.connect())
      return await work(clients)
    } finally {
      for (const client of clients) client.release()
    }
  }
}

async function connect(url) {
  return (await clientAt(url)).on('error', () => {})
}
