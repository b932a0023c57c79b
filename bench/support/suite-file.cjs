// One test file of the suite benchmark: ten tests, isolated in the way that the first argument names.
const assert = require('node:assert')

const [way, entry] = process.argv.slice(2)
const { template, ...config } = JSON.parse(process.env.BENCH_CONFIG)
const TESTS = 10
let tests = 0

/** As the test of workloads.mjs, which a file of this benchmark cannot afford to import. */
async function test(db, { sequences = true } = {}) {
  const n = (process.pid + 7 * tests++) % 95
  const [{ id }] = (await db.query(`INSERT INTO t${n} (name) VALUES ($1) RETURNING id`, ['a'])).rows
  await db.query(`INSERT INTO t${2 * n + 1} (parent, name) VALUES ($1, $2)`, [id, 'b'])
  await db.query(`INSERT INTO t${2 * n + 2} (parent, name) VALUES ($1, $2)`, [id, 'c'])
  assert.equal((await db.query(`SELECT count(*)::int FROM t${2 * n + 2}`)).rows[0].count, 1)
  if (sequences) assert.equal(id, 1)
}

async function tenTimes(work) {
  for (let done = 0; done < TESTS; done++) await work()
}

async function connect(database) {
  const client = new (require('pg').Client)({ ...config, database })
  await client.connect()
  return client
}

function supervisor() {
  const migrate = async target => (await import('./workloads.mjs')).generated(200).migrator.migrate(target)
  return new (require(entry).Supervisor)({ migrator: { hash: () => 'generated 200', migrate } })
}

async function printTime(work) {
  const started = performance.now()
  const finish = await work()
  console.log(performance.now() - started)
  await finish()
}

const WAYS = {
  async floor() {
    require('pg')
  },

  async rollback() {
    const client = await connect(process.env.BENCH_DATABASE)
    await tenTimes(async () => {
      await client.query('BEGIN')
      await test(client, { sequences: false })
      await client.query('ROLLBACK')
    })
    await client.end()
  },

  async cloning() {
    const admin = await connect('postgres')
    const database = `bench_${process.pid}`
    await tenTimes(async () => {
      await admin.query(`CREATE DATABASE ${database} TEMPLATE ${template} STRATEGY FILE_COPY`)
      const client = await connect(database)
      await test(client)
      await client.end()
      await admin.query(`DROP DATABASE ${database}`)
    })
    await admin.end()
  },

  async global() {
    const db = await supervisor().acquire()
    // The package's own copy, so that a released version does not pay for loading two.
    const { Pool } = require('node:module').createRequire(entry)('pg')
    const pool = new Pool({ connectionString: db.url })
    await tenTimes(() => test(pool).then(() => db.reset()))
    await pool.end()
    await db.release()
  },

  async pool() {
    const leases = supervisor()
    await tenTimes(() => leases.withDatabase(test))
  },

  firstAcquire: () =>
    printTime(async () => {
      const db = await supervisor().acquire()
      return () => db.release()
    }),

  firstConnection() {
    require('pg')
    return printTime(async () => {
      const client = await connect(process.env.BENCH_DATABASE)
      return () => client.end()
    })
  },
}

WAYS[way]()
