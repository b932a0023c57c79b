// One list of behaviours, which db.pool and a plain pg.Pool on a direct connection must share.
import { once } from 'node:events'
import pg from 'pg'
import t from 'tap'
import { eventually } from '../support/processes.mjs'
import { queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const supervisor = supervise(t)

async function withClient(pool, work) {
  const client = await pool.connect()
  return work(client).finally(() => client.release(true))
}

const BEHAVIOURS = {
  'the query after a query_timeout is answered while the first still runs': async (t, pool) => {
    await t.rejects(pool.query({ text: 'SELECT pg_sleep(600)', query_timeout: 50 }), /timeout/)
    const sleeper =
      "FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(600)' AND datname = current_database()"
    t.equal(await value(pool, `SELECT pg_terminate_backend(pid, 5000) ${sleeper}`), true)
  },
  "a client's type parser applies to a submitted query": (t, pool) =>
    withClient(pool, async client => {
      client.setTypeParser(23, () => 'mine')
      const [row] = await once(client.query(new pg.Query('SELECT 1 AS n')), 'row')
      t.same(row, { n: 'mine' })
    }),
  'a client emits end when its backend dies': (t, pool, db) =>
    withClient(pool, async client => {
      let hasEnded = false
      client.on('error', () => {}).on('end', () => (hasEnded = true))
      await queryAt(db.directUrl, 'SELECT pg_terminate_backend($1)', [client.processID])
      // An idle client of db.pool does not hold the process open, so merely awaiting the event would let it exit.
      await t.resolves(eventually(() => hasEnded))
    }),
  'a listener that is added after removeAllListeners() hears': (t, pool) =>
    withClient(pool, async client => {
      await client.query('LISTEN news')
      client.on('notification', () => {}).removeAllListeners()
      const [[{ payload }]] = await Promise.all([
        once(client, 'notification'),
        pool.query("NOTIFY news, 'x'"),
      ])
      t.equal(payload, 'x')
    }),
  'a client whose socket is destroyed answers no more': (t, pool) =>
    withClient(pool, async client => {
      client.on('error', () => {}).connection.stream.destroy()
      await t.rejects(client.query('SELECT 1'))
    }),
  'a new client has the settings that ALTER DATABASE gave': async (t, pool, db) => {
    await withClient(pool, client => client.query(`ALTER DATABASE ${db.name} SET work_mem = '9MB'`))
    t.equal(await value(pool, 'SHOW work_mem'), '9MB')
  },
  "a value's toPostgres is called once": async (t, pool) => {
    let calls = 0
    t.same([await value(pool, 'SELECT $1::int', [{ toPostgres: () => String(++calls) }]), calls], [1, 1])
  },
}

for (const [behaviour, check] of Object.entries(BEHAVIOURS)) {
  t.test(behaviour, async t => {
    await supervisor.withDatabase(db => check(t, db.pool, db))
    await supervisor.withDatabase(async db => {
      const plain = new pg.Pool({ connectionString: db.directUrl })
      await check(t, plain, db).finally(() => plain.end())
    })
  })
}
