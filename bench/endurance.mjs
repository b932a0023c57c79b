// npm run bench:endurance: whether anything grows over 20,000 tests, and what a huge template costs this process.
import assert from 'node:assert'
import { Supervisor } from '../dist/index.js'
import { migratorOf, value } from '../test/support/sql.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { generated } from './support/workloads.mjs'

const MB = 2 ** 20
const PHASES = 5
const TESTS_PER_PHASE = 4000

function memory() {
  globalThis.gc()
  return process.memoryUsage()
}

async function hugeTemplate() {
  const before = memory().rss
  const migrator =
    migratorOf(`CREATE TABLE big (id serial PRIMARY KEY, body text); CREATE TABLE small AS SELECT 1 AS n;
    INSERT INTO big (body) SELECT repeat(md5(n::text), 31) FROM generate_series(1, 200000) n`)
  const supervisor = new Supervisor({ migrator })
  let bytes
  for (const change of [
    "INSERT INTO big (body) VALUES ('x')",
    'UPDATE small SET n = 2',
    'DELETE FROM big WHERE id = 1',
    'SELECT',
  ]) {
    await supervisor.withDatabase(async db => {
      assert.equal(await value(db, 'SELECT count(*)::int + min(n) FROM big, small'), 200_001)
      bytes = await value(db, "SELECT pg_table_size('big')")
      await db.query(change)
    })
  }
  await supervisor.close()
  const grew = process.resourceUsage().maxRSS * 1024 - before
  console.log(
    `With ${rounded(bytes / MB)} MB of seed rows, the process grew by ${rounded(grew / MB)} MB at its peak.\n`,
  )
}

async function manyTests() {
  const { migrator, test } = generated(200)
  const supervisor = new Supervisor({ migrator })
  const rows = [['Tests', 'Mean ms', 'Heap MB', 'Resident MB', 'Database MB', 'Comments MB']]
  for (let phase = 1; phase <= PHASES; phase++) {
    const started = performance.now()
    for (let done = 0; done < TESTS_PER_PHASE; done++) await supervisor.withDatabase(test)
    const mean = (performance.now() - started) / TESTS_PER_PHASE
    const sizes = await supervisor.withDatabase(db =>
      value(
        db,
        "SELECT ARRAY[pg_database_size(current_database()), pg_total_relation_size('pg_shdescription')]",
      ),
    )
    const { heapUsed, rss } = memory()
    rows.push([
      phase * TESTS_PER_PHASE,
      rounded(mean),
      ...[heapUsed, rss, ...sizes].map(bytes => rounded(bytes / MB)),
    ])
  }
  console.log(markdownTable(rows))
  console.log(`\nDatabases created: ${supervisor.stats().databasesCreated.count}`)
  await supervisor.close()
}

await hugeTemplate()
await manyTests()
