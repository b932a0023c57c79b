import * as product from '../../dist/index.js'
import { clientAt } from '../support/sql.mjs'
import { observe } from './oracle/observe.mjs'
import { probeOrder } from './oracle/probe.mjs'
import { perform } from './perform.mjs'

const OPERATIONS = {
  restore: product.restore,
  rollback: product.rollback,
  truncate: product.truncateAllTablesExcept,
  drop: product.dropAllTablesExcept,
}

/** The product, used as a suite uses it. It holds a lease at all times between its methods. */
export class Subject {
  #makeSupervisor
  #supervisor
  #earlier = []
  #db
  #open

  constructor(world, scripts, { kind, except }) {
    const migrate = async target => {
      for (const script of scripts) await target.query(script)
    }
    const migrator = scripts.length > 0 ? { hash: () => scripts.join(), migrate } : undefined
    this.#makeSupervisor = () =>
      new product.Supervisor({ ...world.options, migrator, reset: OPERATIONS[kind](...except) })
  }

  get hasOpenClient() {
    return this.#open !== undefined
  }

  async start() {
    this.#supervisor = this.#makeSupervisor()
    this.#db = await this.#supervisor.acquire()
  }

  /** Totals over every Supervisor so far. */
  tally() {
    const all = [...this.#earlier, this.#supervisor.stats()]
    const resets = all.flatMap(stats => Object.values(stats.resets))
    const sum = numbers => numbers.reduce((a, b) => a + b, 0)
    const reasons = {}
    for (const [reason, { count }] of all.flatMap(stats => Object.entries(stats.replacements))) {
      reasons[reason] = (reasons[reason] ?? 0) + count
    }
    return {
      scans: sum(resets.map(({ scans }) => scans)),
      takenOver: sum(all.map(stats => stats.databasesTakenOver)),
      reasons,
      details: all.at(-1).replacements,
    }
  }

  /** Runs one test and resets after it. Returns how each step went. */
  async cycle(steps, { via, end }) {
    const { url } = this.#db
    const byOwnClient = async () => {
      const client = await connect(url)
      return perform(client, steps).finally(() => client.end())
    }
    if (via === 'parked') return this.#handOver(byOwnClient)
    if (via === 'open client') {
      this.#open ??= await connect(url)
      return perform(this.#open, steps).finally(() => this.reset())
    }
    const leaked = via === 'leaked client' ? await connect(url) : undefined
    const outcomes = await (via === 'pool'
      ? this.#withClients(1, ([client]) => perform(client, steps))
      : (leaked && perform(leaked, steps)) || byOwnClient())
    if (end === 'handover' && !leaked) await this.#handOver(() => {})
    else if (end === 'reset' && !leaked) await this.reset()
    else {
      await this.#release()
      this.#db = await this.#supervisor.acquire()
    }
    await leaked?.end()
    return outcomes
  }

  async reset() {
    await this.#db.reset()
    // A rebuild ends it, and an application would then connect again.
    await this.#open?.query('SELECT').catch(() => this.closeOpenClient())
  }

  observe(options) {
    return this.#withClients(1, ([client]) => observe(client, options))
  }

  probeOrder(tables, connections) {
    const open = this.#open && connections > 1 ? [this.#open] : []
    return this.#withClients(connections - open.length, clients => probeOrder([...open, ...clients], tables))
  }

  async closeOpenClient() {
    await this.#open?.end()
    this.#open = undefined
  }

  async close() {
    await this.closeOpenClient()
    await this.#supervisor?.close()
  }

  async #release() {
    await this.closeOpenClient()
    await this.#db.release()
  }

  /** `meanwhile` stands for a holder that was killed after its test and before its reset. */
  async #handOver(meanwhile) {
    await this.#release()
    await this.#supervisor.finishFile()
    this.#earlier.push(this.#supervisor.stats())
    const result = await meanwhile()
    await this.start()
    return result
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
