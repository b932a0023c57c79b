import pg from 'pg'
import { clientAt } from '../../support/sql.mjs'
import { CachingDriver } from './caching-driver.mjs'
import { duringReset } from './during-reset.mjs'
import { OtherProcess } from './other-process.mjs'
import { Poller } from './poller.mjs'

const inTurn = async (run, statements) => {
  for (const statement of statements) await run(statement)
}

const chain = (session, statements) => inTurn(statement => session(run => run(statement)), statements)

/** Each sets off these statements. `session` lends a connection of the pool, or a new one. `poll` is the poller's read. */
const WRITERS = {
  'one statement': (session, [statement]) => session(run => run(statement)),
  'a chain': chain,
  'a long chain': chain,
  'a slow job': (session, statements) =>
    chain(
      session,
      statements.flatMap(one => ['SELECT pg_sleep(0.05)', one]),
    ),
  'a job that begins as a poll': (session, statements, poll) =>
    chain(session, [poll, poll, poll, ...statements]),
  'a job that was awaited at first': chain,
  'a transaction': (session, statements) => session(run => inTurn(run, ['BEGIN', ...statements, 'COMMIT'])),
  'a burst': (session, statements) => Promise.all(statements.map(one => session(run => run(one)))),
  'a new connection': (session, [statement]) => session(run => run(statement), { connects: true }),
}

/** An application with clients of its own, which stay connected through resets, and which a test does not await. */
export class Application {
  #db
  #world
  #pool
  #driver
  #other
  #closing = []

  constructor(db, world) {
    this.#db = db
    this.#world = world
    this.#pool = new pg.Pool({ connectionString: db.url, max: 4, idleTimeoutMillis: 0 }).on('error', () => {})
    this.#pool.on('connect', client => client.on('error', () => {}))
  }

  /** Runs `reset` while the application is busy. It is at rest when this returns, with the names of what it met. */
  async surround({ inFlight, poller: polls, driver }, reset) {
    if (driver) await this.#cacheColumns(driver)
    // A write that had to log in would give itself away by that. The second connection is the poller's.
    if (inFlight) await this.#session(() => polls && this.#session(() => {}))
    const poller = polls && new Poller(this.#session, polls)
    const statements = inFlight?.actions.flatMap(({ steps }) => steps)
    let writing
    const write = () => {
      writing = WRITERS[inFlight.form](
        this.#session,
        statements,
        `SELECT count(*)::int FROM ${(polls ?? inFlight).sql}`,
      )
      writing.catch(() => {})
    }
    try {
      await poller?.started
      if (inFlight?.form === 'a job that was awaited at first')
        await chain(this.#session, statements.splice(0, 4))
      if (inFlight?.form === 'another process') await this.#startElsewhere(statements)
      else if (inFlight?.moment === 'before') write()
      await (inFlight?.moment === 'during' ? duringReset(this.#world.url, reset, write) : reset())
    } finally {
      await Promise.all([writing, this.#other?.finish(), poller?.stop()])
      await Promise.all(this.#closing.splice(0))
    }
    if (poller) await this.#checkPolls(poller, polls)
    return [
      inFlight && `in flight: ${inFlight.form}, ${inFlight.moment} the reset`,
      polls && `a poller that ${polls.form}`,
      ...(driver ? await this.#checkColumns(driver) : []),
    ].filter(Boolean)
  }

  async end() {
    await Promise.all([this.#pool.end(), this.#driver?.end(), this.#other?.end()])
  }

  /** The test has had one answer from that process, as from a server, before the request whose work it does not await. */
  async #startElsewhere(statements) {
    this.#other ??= new OtherProcess(this.#db.url)
    await this.#other.finish()
    await this.#other.start(['SELECT'])
    await this.#other.finish()
    await this.#other.start(statements)
  }

  /** A statement may fail, as a test's may, but a reset must not cut the connection. */
  #session = async (work, { connects = false } = {}) => {
    const cutOff = error => Promise.reject(new Error(`The application was cut off: ${error.message}`))
    const client = await (connects ? clientAt(this.#db.url) : this.#pool.connect()).catch(cutOff)
    if (connects) client.on('error', () => {})
    try {
      return await work(text =>
        client.query(text).catch(error => (error.severity === 'ERROR' ? undefined : cutOff(error))),
      )
    } finally {
      // To wait for it to close would be a pause.
      if (connects) this.#closing.push(client.end())
      else client.release()
    }
  }

  /** Writes in flight only add or update rows, so a table is emptier than both before and after only in mid-reset. */
  async #checkPolls({ counts }, { sql, writes }) {
    const least = Math.min(counts[0], counts.at(-1))
    if (counts.some(count => count < least)) {
      throw new Error(
        `What a poller saw differs:\nfound  ${Math.min(...counts)} rows in ${sql}\nwanted ${least} or more`,
      )
    }
    if (!writes) return
    // The last beats came after the reset, and so belong to the next test. The first was answered before it began.
    const { rows } = await this.#pool.query('DELETE FROM public.audit WHERE id < 0 RETURNING id')
    if (rows.some(({ id }) => id === -1))
      throw new Error('What a poller wrote differs:\nfound  its first beat\nwanted none')
  }

  async #cacheColumns({ sql }) {
    this.#driver ??= await CachingDriver.connect(this.#db.config)
    await this.#driver.query(`SELECT * FROM ${sql} whole ORDER BY whole::text LIMIT 3`)
  }

  async #checkColumns({ inTransaction }) {
    const met = new Set()
    for (const text of this.#driver.texts) {
      const { preparedAgain, ...found } = await this.#driver.query(text, { inTransaction })
      const wanted = await this.#driver.plainQuery(text)
      // Where the table has gone, any error will do.
      if (found.code && wanted.code) continue
      if (JSON.stringify(found) !== JSON.stringify(wanted)) {
        const show = result => JSON.stringify(result.code ?? result).slice(0, 300)
        throw new Error(
          `What a caching driver read differs:\nfound  ${show(found)}\nwanted ${show(wanted)}\nby ${text}`,
        )
      }
      met.add(preparedAgain ? 'a driver that got 0A000' : 'a driver that got its columns')
    }
    return met
  }
}
