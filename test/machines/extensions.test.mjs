import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { pgtest, project, ROOT, script } from '../support/processes.mjs'
import { supervise } from '../support/supervise.mjs'
import { withExtension } from './requirements.mjs'

const postgis = withExtension('postgis')
const cron = withExtension('pg_cron')
const failureOf = (t, schema) =>
  supervise(t, { schema })
    .ready()
    .catch(error => error.message)

const USE_POSTGIS = `
  const supervisor = new Supervisor({ migrator: sqlMigrations(${JSON.stringify(join(ROOT, 'test/machines/postgis'))}), max: 1 })
  const seen = []
  for (let round = 0; round < 3; round++) {
    await supervisor.withDatabase(async db => {
      await db.query("INSERT INTO places (name, at) VALUES ('Greenwich', ST_Point(0, 51.4779, 4326))")
      const { rows } = await db.query(\`SELECT id, round(ST_Y(ST_Transform(at, 3857)) / 1000) AS km,
        (SELECT count(*) > 8000 FROM spatial_ref_sys) AS complete FROM places\`)
      seen.push(...rows)
    })
  }
  console.log(JSON.stringify({ seen, replacements: supervisor.stats().replacements }))
  await supervisor.close()`

t.test(
  'the error for PostGIS gives the line that makes it work, with resets in place',
  postgis.options,
  async t => {
    const here = project(t)
    // Unset, so that the first run has the bundled server, and the second obeys the file.
    here.env.PGTEST_BIN_DIR = undefined
    const { stderr } = await script(USE_POSTGIS, here)
    t.match(stderr, /1_places\.sql:1: .*Add this line to \.env\.test.*set PGTEST_URL/s)
    const [line] = /PGTEST_BIN_DIR=.*/.exec(stderr)
    t.equal(line, `PGTEST_BIN_DIR=${postgis.binDir}`)
    t.match((await pgtest(['doctor'], here)).stdout, new RegExp(`${line} +extensions: postgis`))

    fs.writeFileSync(join(here.cwd, '.env.test'), line)
    const second = await script(USE_POSTGIS, here)
    t.strictSame(JSON.parse(second.stdout), {
      seen: Array(3).fill({ id: 1, km: 6706, complete: true }),
      replacements: {},
    })
  },
)

t.test(
  'the real pg_cron, once loaded, is refused in a template with the same advice',
  cron.options,
  async t => {
    const here = project(t, { '.env.test': 'PGTEST_SERVER_SETTINGS=shared_preload_libraries=pg_cron' })
    here.env.PGTEST_BIN_DIR = cron.binDir
    const { stderr } = await script(
      "await new Supervisor({ migrator: migratorOf('CREATE EXTENSION pg_cron') }).ready()",
      here,
    )
    t.match(stderr, /can only create extension in database postgres\n.*recipes\/pg_cron\.sql/)
  },
)

t.test('an extension that the machine lacks gets the ways to a server that has it', async t => {
  const message = await failureOf(t, 'CREATE EXTENSION no_such_extension')
  t.match(message, /No PostgreSQL on this machine has it.*PGTEST_BIN_DIR.*PGTEST_URL/s)
  t.ok(fs.existsSync(/\. (\S+extensions\.md)/.exec(message)[1]))

  const { binDir } = withExtension('vector')
  const expected = binDir ? `PGTEST_BIN_DIR=${binDir}` : /brew install.*apt-get install.*pgvector\/pgvector/s
  t.match(await failureOf(t, 'CREATE EXTENSION vector'), expected)
})

t.test('a migration that needs a start-up setting is given the line to add', async t => {
  t.match(
    await failureOf(t, "SELECT pg_create_logical_replication_slot('slot', 'pgoutput')"),
    /PGTEST_SERVER_SETTINGS=wal_level=logical$/,
  )
  t.match(
    await failureOf(t, 'CREATE EXTENSION pg_stat_statements; TABLE pg_stat_statements'),
    /PGTEST_SERVER_SETTINGS=shared_preload_libraries=pg_stat_statements$/,
  )
})
