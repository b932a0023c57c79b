import * as product from '../../dist/index.js'
import { clientAt, count } from '../support/sql.mjs'
import { Application } from './application/application.mjs'
import { Continuity } from './continuity.mjs'
import { observe, observePlanner } from './oracle/observe.mjs'
import { probeOrder, probeQueries } from './oracle/probe.mjs'
import { perform } from './perform.mjs'

const OPERATIONS = {
  restore: product.restore,
  rollback: product.rollback,
  truncate: product.truncateAllTablesExcept,
  drop: product.dropAllTablesExcept,
}

/** `stats()` gives the detail of only so many replacements for each reason. */
const MOST_EXAMPLES = 10
/** The most that one cycle can add to them: a busy reset, and the quiet ones before and after it. */
const MOST_CLONES_IN_A_CYCLE = 3

/** The product, used as a suite uses it. It holds a lease at all times between its methods. */
export class Subject {
  #supervisor
  #db
  #open
  #application
  #world
  #checkpoints = []
  /** Only if sequences continue. */
  continuity

  constructor(world, scripts, { kind, except, sequences }) {
    if (sequences) this.continuity = new Continuity()
    this.#world = world
    const migrate = async target => {
      for (const script of scripts) await target.query(script)
    }
    const migrator = scripts.length > 0 ? { hash: () => scripts.join(), migrate } : undefined
    this.#supervisor = new product.Supervisor({
      ...world.options,
      migrator,
      reset: sequences ? product.restore({ sequences }) : OPERATIONS[kind](...except),
    })
  }

  async start() {
    this.#db = await this.#supervisor.acquire()
  }

  /** Whether the detail of any clone in the next cycle will be known. Without it, the clone could not be judged. */
  get explainsClones() {
    const { replacements } = this.#supervisor.stats()
    return Object.values(replacements).every(({ count }) => count + MOST_CLONES_IN_A_CYCLE <= MOST_EXAMPLES)
  }

  /** Runs one test and resets after it. Returns how each step went, and what the reset did. */
  async cycle(steps, { via, end, busy }) {
    const before = this.#tally()
    if (via === 'open client') this.#open ??= await connect(this.#db.url)
    const own = via === 'closed client' || via === 'leaked client' ? await connect(this.#db.url) : undefined
    const outcomes = await (via === 'pool'
      ? this.#withClients(1, ([client]) => perform(client, steps))
      : perform(own ?? this.#open, steps))
    if (via === 'closed client') await own.end()
    if (this.continuity)
      await this.#withClients(1, ([client]) => this.continuity.follow(client, { end, busy }))
    const met = await (end === 'release' ? this.#release() : this.#reset(end, busy))
    if (via === 'leaked client') await own.end()

    const after = this.#tally()
    const replacements = Object.entries(after.replacements).flatMap(([reason, { count, examples }]) => {
      const first = before.replacements[reason]?.count ?? 0
      return Array.from({ length: count - first }, (_, index) => ({
        reason,
        detail: examples[first + index]?.detail,
      }))
    })
    return { outcomes, met, replacements, scanned: after.scans > before.scans }
  }

  /** What the planner knew just before the last checkpoint was taken, if one stands. */
  get measuredAtCheckpoint() {
    return this.#checkpoints.at(-1)?.measured
  }

  /** None, if the table is not there. */
  rowsIn(table) {
    return count(this.#db, table).catch(error => (error.code === '42P01' ? 0 : Promise.reject(error)))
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
    await this.#closeClients()
    await this.#supervisor.close()
  }

  #tally() {
    const { resets, replacements } = this.#supervisor.stats()
    const scans = Object.values(resets).reduce((sum, { scans }) => sum + scans, 0)
    return { scans, replacements: structuredClone(replacements) }
  }

  async #release() {
    await this.#closeClients()
    await this.#db.release()
    this.#checkpoints = []
    await this.start()
    return []
  }

  /** Returns the names of what a busy application met. */
  async #reset(end, busy) {
    const measured =
      end === 'checkpoint' && (await this.#withClients(1, ([client]) => observePlanner(client)))
    const reset = async () => {
      if (end === 'checkpoint') this.#checkpoints.push({ measured, checkpoint: await this.#db.checkpoint() })
      await (end === 'release checkpoint' ? this.#checkpoints.pop().checkpoint.release() : this.#db.reset())
      return []
    }
    if (busy) this.#application ??= new Application(this.#db, this.#world)
    const met = await (busy ? this.#application.surround(busy, reset) : reset())
    await this.#forgetEndedClient()
    return met
  }

  async #closeClients() {
    await Promise.all([this.closeOpenClient(), this.#application?.end()])
    this.#application = undefined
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
