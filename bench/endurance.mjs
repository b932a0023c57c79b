// npm run bench:endurance [-- PROCESSES]: whether the keeper grows over 2,000 processes of ten tests each, and what a
// huge template costs it.
import assert from 'node:assert'
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Supervisor } from '../dist/index.js'
import { migratorOf, value } from '../test/support/sql.mjs'
import { ownKeeper } from './support/keeper.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { generated } from './support/workloads.mjs'

const MB = 2 ** 20
const PHASES = 5
const PROCESSES_PER_PHASE = Number(process.argv[2] ?? 2000) / PHASES
const path = relative => fileURLToPath(new URL(relative, import.meta.url))

const keeper = ownKeeper()
const supervisor = new Supervisor({ migrator: generated(200).migrator })
await supervisor.withDatabase(() => {})

async function manyProcesses() {
  const env = { ...process.env, BENCH_CONFIG: '{}' }
  const lane = async way => {
    for (let done = 0; done < PROCESSES_PER_PHASE / 2; done++) {
      await promisify(execFile)(
        process.execPath,
        [path('support/suite-file.cjs'), way, path('../dist/index.js')],
        { env },
      )
    }
  }
  const rows = [
    [
      'Processes',
      'Tests',
      'ms a process',
      'Keeper MB',
      'Its open files',
      'Server connections',
      'Databases',
      'Database MB',
    ],
  ]
  for (let phase = 1; phase <= PHASES; phase++) {
    const started = performance.now()
    await Promise.all([lane('global'), lane('pool')])
    const mean = (performance.now() - started) / PROCESSES_PER_PHASE
    const [connections, databases, bytes] = await supervisor.withDatabase(db =>
      value(
        db,
        `SELECT ARRAY[(SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'),
        (SELECT count(*) FROM pg_database WHERE datname ~ '^pgtest_(?!template_)'), pg_database_size(current_database())]`,
      ),
    )
    const processes = phase * PROCESSES_PER_PHASE
    rows.push([
      processes,
      processes * 10,
      rounded(mean),
      rounded(keeper.residentMb()),
      keeper.openFiles(),
      connections,
      databases,
      rounded(bytes / MB),
    ])
  }
  console.log(markdownTable(rows))
}

async function hugeTemplate() {
  const before = keeper.residentMb()
  const migrator =
    migratorOf(`CREATE TABLE big (id serial PRIMARY KEY, body text); CREATE TABLE small AS SELECT 1 AS n;
    INSERT INTO big (body) SELECT repeat(md5(n::text), 31) FROM generate_series(1, 200000) n`)
  const huge = new Supervisor({ migrator })
  let bytes
  for (const change of [
    "INSERT INTO big (body) VALUES ('x')",
    'UPDATE small SET n = 2',
    'DELETE FROM big WHERE id = 1',
    'SELECT',
  ]) {
    await huge.withDatabase(async db => {
      assert.equal(await value(db, 'SELECT count(*)::int + min(n) FROM big, small'), 200_001)
      bytes = await value(db, "SELECT pg_table_size('big')")
      await db.query(change)
    })
  }
  console.log(
    `\nA template with ${rounded(bytes / MB)} MB of seed rows then changed the keeper's size by ${rounded(keeper.residentMb() - before)} MB.`,
  )
  await huge.close()
}

await manyProcesses()
await hugeTemplate()
await supervisor.close()
await keeper.remove()
