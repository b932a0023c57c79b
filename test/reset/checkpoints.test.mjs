import t from 'tap'
import { dropAllTables, recreate, restore, rollback, truncateAllTables } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, script } from '../support/processes.mjs'
import { column, value } from '../support/sql.mjs'
import { replacements, supervise } from '../support/supervise.mjs'

const server = await startPrivateServer({ autovacuum: 'off' })
t.teardown(server.remove)
const maker = await server.user('maker')

const NOTES = 'CREATE TABLE IF NOT EXISTS notes (id serial PRIMARY KEY, body text)'
const add = (db, body) => value(db, 'INSERT INTO notes (body) VALUES ($1) RETURNING id', [body])
const bodies = db => column(db, 'SELECT body FROM notes')
const hasTable = (db, name) => value(db, 'SELECT to_regclass($1) IS NOT NULL', [name])

async function lease(t, options) {
  const supervisor = supervise(t, { connection: server.url, schema: NOTES, ...options })
  return { supervisor, db: await supervisor.acquire() }
}

t.test('checkpoints never outlive their lease, even if the process is killed', async t => {
  const child = script(
    `const db = await new Supervisor({ migrator: migratorOf(${JSON.stringify(NOTES)}), max: 1 }).acquire()
    await db.query('CREATE TABLE extra ()')
    await db.checkpoint()
    console.log('taken')
    await forever()`,
    { env: { PGTEST_URL: server.url } },
  )
  await child.printed(/taken/)
  t.equal((await server.databases()).length, 2, 'the lease and its copy')
  child.child.kill('SIGKILL')
  await eventually(async () => (await server.databases()).length === 0)
})

for (const [who, connection] of [
  ['as a superuser', server.url],
  ['with only CREATEDB', maker],
]) {
  for (const reset of [restore(), truncateAllTables(), dropAllTables()]) {
    t.test(`under ${reset.kind} ${who}, they nest, and hold rows, order, sequences and DDL`, async t => {
      const { supervisor, db } = await lease(t, { connection, reset })
      await db.query(NOTES)
      for (const body of ['a', 'b', 'c']) await add(db, body)
      await db.query("UPDATE notes SET body = 'moved' WHERE id = 1")
      const rows = await db.checkpoint()
      await db.query("CREATE TABLE extra AS SELECT 1 AS n; DELETE FROM notes WHERE body = 'b'")
      const schema = await db.checkpoint()
      await add(db, 'd')
      const last = await db.checkpoint()

      for (const test of ['DELETE FROM notes', 'TRUNCATE notes, extra', 'UPDATE extra SET n = 2']) {
        await db.query(test)
        await db.reset()
        const state = [await bodies(db), await column(db, 'TABLE extra'), await add(db, 'e')]
        t.strictSame(state, [['c', 'moved', 'd'], [1], 5], test)
      }
      await last.release()
      t.strictSame([await bodies(db), await add(db, 'e')], [['c', 'moved'], 4])
      await schema.release()
      t.strictSame([await bodies(db), await hasTable(db, 'extra')], [['b', 'c', 'moved'], false])
      await rows.release()
      t.equal(await hasTable(db, 'notes'), reset.kind !== 'drop')
      await db.query(NOTES)
      t.equal(await add(db, 'first'), 1)
      t.strictSame(replacements(supervisor), [], 'all in place')
    })
  }
}

t.test(
  'a checkpoint of a few rows makes no copy, and one of many rows makes one until it is released',
  async t => {
    const { db } = await lease(t)
    const before = await server.databases()
    const copies = async () => (await server.databases()).filter(name => !before.includes(name))
    await add(db, 'few')
    await db.checkpoint()
    t.strictSame(await copies(), [])
    await db.query("INSERT INTO notes (body) SELECT 'many' FROM generate_series(1, 20000)")
    const many = await db.checkpoint()
    const [copy, ...others] = await copies()
    t.strictSame([typeof copy, others], ['string', []])
    await db.query('DELETE FROM notes')
    await db.reset()
    t.equal((await bodies(db)).length, 20001)
    await many.release()
    // A clone that was made ahead of need may be there instead.
    t.strictSame([await bodies(db), (await copies()).includes(copy)], [['few'], false])
  },
)

t.test("a test that only adds to a checkpoint's table loses its own rows, and no others", async t => {
  const { supervisor, db } = await lease(t)
  await add(db, 'shared')
  await db.checkpoint()
  for (const body of ['first', 'second']) {
    t.equal(await add(db, body), 2)
    await db.reset()
    t.strictSame(await bodies(db), ['shared'])
  }
  t.strictSame(replacements(supervisor), [])
})

t.test('under truncate, releasing a checkpoint keeps the schema that tests have made', async t => {
  const { db } = await lease(t, { schema: undefined, reset: truncateAllTables() })
  await db.query(NOTES)
  await add(db, 'shared')
  await (await db.checkpoint()).release()
  t.strictSame(await bodies(db), [])
})

t.test('they work under recreate(), and are refused under rollback() and a function', async t => {
  const { db } = await lease(t, { reset: recreate() })
  await add(db, 'shared')
  await db.checkpoint()
  await add(db, 'own')
  await db.reset()
  t.strictSame(await bodies(db), ['shared'])
  for (const reset of [rollback(), async () => {}]) {
    await t.rejects((await lease(t, { reset })).db.checkpoint(), {
      code: 'INVALID_CONFIG',
      message: /restore\(\)/,
    })
  }
})

for (const reset of [restore(), truncateAllTables(), dropAllTables(), recreate()]) {
  t.test(`under ${reset.kind}, changedTables names the tables whose rows a reset would discard`, async t => {
    const { db } = await lease(t, { reset })
    await db.query(NOTES)
    await db.query('BEGIN; INSERT INTO notes DEFAULT VALUES; ROLLBACK')
    t.strictSame(Object.keys(await db.lease.changedTables()), [])
    await add(db, 'shared')
    t.strictSame(Object.keys(await db.lease.changedTables()), ['public.notes'])
    await db.checkpoint()
    t.strictSame(Object.keys(await db.lease.changedTables()), [])
  })
}
