import { clientAt, queryAt } from '../../support/sql.mjs'
import { perform } from '../perform.mjs'
import { applyModel, readOrigin } from './model.mjs'
import { observe } from './observe.mjs'
import { probeOrder, probeQueries } from './probe.mjs'
import { readTraits } from './traits.mjs'

const NAME = 'twin'

/** A database that the product never touches: migrated from nothing, and reset only by the model. */
export class Twin {
  url
  #world
  #admin
  #origin
  #clients = []

  constructor(world) {
    this.#world = world
    this.url = world.urlFor(world.owner, NAME)
  }

  async build(scripts) {
    await this.drop()
    await queryAt(this.#world.url, `CREATE DATABASE ${NAME} TEMPLATE template0 OWNER ${this.#world.owner}`)
    const migrating = await clientAt(this.url)
    try {
      for (const script of scripts) await migrating.query(script)
    } finally {
      await migrating.end()
    }
    // Only now, so that they get the settings that the migration gave the database.
    await this.reconnect()
    this.#origin = await readOrigin(this.#admin)
  }

  async reconnect() {
    await Promise.all([this.#admin, ...this.#clients].map(client => client?.end()))
    const urls = [this.#world.urlFor('postgres', NAME), this.url, this.url]
    ;[this.#admin, ...this.#clients] = await Promise.all(urls.map(clientAt))
  }

  applyModel(reset) {
    return applyModel(this.#admin, reset, this.#origin)
  }

  /** Runs a test, on a connection that the observer does not share. */
  async perform(steps) {
    await perform(this.#clients[1], steps)
    await this.#clients[1].query('DISCARD ALL')
  }

  observe(options) {
    return observe(this.#clients[0], options)
  }

  traits() {
    return readTraits(this.#admin)
  }

  async probe({ tables, connections, queried }) {
    const order = await probeOrder(this.#clients.slice(0, connections), tables)
    const queries = queried ? await probeQueries(this.#clients[0], tables) : []
    await this.#clients[0].query('DISCARD SEQUENCES')
    return { order, queries }
  }

  /** Gives these tables new files, with no dead rows or free space. */
  async rewrite(tables) {
    if (tables.length > 0) await this.#admin.query(`VACUUM FULL ${tables.flatMap(({ family }) => family)}`)
  }

  async drop() {
    await Promise.all([this.#admin, ...this.#clients].map(client => client?.end()))
    this.#admin = undefined
    this.#clients = []
    await queryAt(this.#world.url, `DROP DATABASE IF EXISTS ${NAME} WITH (FORCE)`)
  }
}
