// Measures one npm peer and prints the result. Each has a process to itself, because some patch pg.
import { measure } from '../support/measure.mjs'
import { generated, tableDefinitions } from '../support/workloads.mjs'

const [name, tables] = process.argv.slice(2)
const config = JSON.parse(process.env.BENCH_CONFIG)
const { test } = generated(Number(tables))

const PEERS = {
  async 'pg-transactional-tests'() {
    const { testTransaction } = await import('pg-transactional-tests')
    const pool = new (await import('pg')).default.Pool(config)
    // As its README does in beforeAll, or each rollback would close the connection.
    testTransaction.start()
    return {
      async cycle() {
        await testTransaction.start()
        await test(pool, { sequences: false })
        await testTransaction.rollback()
      },
      close: () => testTransaction.close(),
    }
  },

  async 'knex-cleaner'() {
    const knex = (await import('knex')).default({ client: 'pg', connection: config })
    const { clean } = (await import('knex-cleaner')).default
    const db = { query: (text, values) => knex.raw(text.replace(/\$\d/g, '?'), values) }
    return { cycle: () => test(db).then(() => clean(knex)), close: () => knex.destroy() }
  },

  async PGlite() {
    const { PGlite } = await import('@electric-sql/pglite')
    const template = await PGlite.create()
    await template.exec(tableDefinitions(Number(tables)).join(';'))
    const loadDataDir = await template.dumpDataDir('none')
    return {
      async cycle() {
        const db = await PGlite.create({ loadDataDir })
        await test(db)
        await db.close()
      },
      close: () => template.close(),
    }
  },
}

const [result] = await measure([{ name, ...(await PEERS[name]()) }])
process.stdout.write(JSON.stringify(result), () => process.exit())
