// One test file of the suite benchmark: ten tests, isolated in the way that the first argument names.
const assert = require('node:assert')

const [way, schema] = process.argv.slice(2)
const TESTS = 10

async function test(db) {
  const table = schema ? 'renalware.roles' : 't0'
  const insert = schema
    ? `INSERT INTO ${table} (name, created_at, updated_at) VALUES ($1, now(), now())`
    : `INSERT INTO ${table} (name) VALUES ($1)`
  for (const name of ['a', 'b', 'c']) await db.query(insert, [name])
  assert.deepEqual((await db.query(`SELECT count(*)::int, max(id)::int FROM ${table}`)).rows, [
    { count: 3, max: 3 },
  ])
}

async function connect(config) {
  const client = new (require('pg').Client)(config)
  await client.connect()
  return client
}

const WAYS = {
  async nothing() {
    return {}
  },

  async cloning() {
    const { template, ...config } = JSON.parse(process.env.BENCH_CONFIG)
    const admin = await connect(config)
    const database = `bench_${process.pid}`
    let firstMs
    for (let done = 0; done < TESTS; done++) {
      const started = performance.now()
      await admin.query(`CREATE DATABASE ${database} TEMPLATE ${template} STRATEGY FILE_COPY`)
      const client = await connect({ ...config, database })
      firstMs ??= performance.now() - started
      await test(client)
      await client.end()
      await admin.query(`DROP DATABASE ${database}`)
    }
    await admin.end()
    return { firstMs }
  },

  async ours() {
    const { Supervisor, sqlMigrations } = require('../../dist/index.js')
    const real = schema ? sqlMigrations(schema) : (await import('./workloads.mjs')).generated(300).migrator
    const migrator = { hash: async () => process.env.BENCH_RUN + (await real.hash()), migrate: real.migrate }
    const supervisor = new Supervisor({ migrator })
    const started = performance.now()
    let firstMs
    for (let done = 0; done < TESTS; done++) {
      const db = await supervisor.acquire()
      firstMs ??= performance.now() - started
      await test(db)
      await db.release()
    }
    return { firstMs, stats: () => supervisor.stats() }
  },
}

WAYS[way]().then(({ firstMs, stats }) =>
  process.on('exit', () => console.log(JSON.stringify({ firstMs, ...stats?.() }))),
)
