import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import t from 'tap'

const supervisor = new Supervisor({
  postgres: { version: 18, extensions: ['vector'] },
  migrator: sqlMigrations(new URL('migrations', import.meta.url)),
})

const NEAREST = 'SELECT title FROM documents ORDER BY embedding <-> $1 LIMIT 2'

/** The two nearest titles. The planner would read so small a table whole, so it is told to use the index. */
async function search(t, db, embedding) {
  const client = await db.pool.connect()
  try {
    await client.query('BEGIN; SET LOCAL enable_seqscan = off')
    const plan = await client.query(`EXPLAIN ${NEAREST}`, [embedding])
    t.match(JSON.stringify(plan.rows), 'Index Scan using documents_by_embedding')
    return (await client.query(NEAREST, [embedding])).rows.map(row => row.title)
  } finally {
    await client.query('COMMIT')
    client.release()
  }
}

t.test('finds a new document among many', async t => {
  const db = await supervisor.acquire(t)
  await db.query(`INSERT INTO documents (title, embedding)
    SELECT 'Pear ' || n, ARRAY[1, 0.1, n / 1000.0] FROM generate_series(1, 200) n`)
  t.same(await search(t, db, '[1,0.1,0]'), ['Pear 1', 'Pear 2'])
})

t.test('does not find a deleted document', async t => {
  const db = await supervisor.acquire(t)
  await db.query("DELETE FROM documents WHERE title = 'Apples'")
  t.same(await search(t, db, '[1,0.1,0]'), ['Boats', 'Clouds'])
})

t.test('starts from the migrated documents, with the index reset in place', async t => {
  const db = await supervisor.acquire(t)
  t.same(await search(t, db, '[1,0.1,0]'), ['Apples', 'Boats'])
  t.same(supervisor.stats().replacements, {})
})
