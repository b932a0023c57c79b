import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { sqlMigrations } from '../../dist/index.js'
import { projectWithCache } from '../support/installations.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, folderWith, project, ROOT, script } from '../support/processes.mjs'
import { withExtension } from '../support/requirements.mjs'
import { value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const postgis = withExtension('postgis')
const cron = withExtension('pg_cron')
const failureOf = (t, schema) =>
  supervise(t, { schema })
    .ready()
    .catch(error => error.message)

const usePostgis = option => `
  const supervisor = new Supervisor({ migrator: sqlMigrations(${JSON.stringify(join(ROOT, 'examples/postgis/migrations'))}), max: 1, ${option} })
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
    const here = projectWithCache(t)
    const { stderr } = await script(usePostgis(''), here)
    t.match(stderr, /1_places\.sql:1: .*The PostgreSQL \d+ on this machine has it.*set PGTEST_URL/s)
    const [line] = /postgres: \{.*/.exec(stderr)
    t.equal(line, "postgres: { extensions: ['postgis'] }")

    const second = await script(usePostgis(line), here)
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
    t.match(
      stderr,
      /can only create extension in database postgres\nJobs must be .*\n.*recipes\/pg_cron\.sql/,
    )
  },
)

t.test("an extension's background worker in the template", cron.options, async t => {
  const server = await startPrivateServer({ shared_preload_libraries: 'pg_cron' }, { binDir: cron.binDir })
  t.teardown(server.remove)

  /** pg_cron's launcher enters the one database that a setting names, so a first build only finds that name out. */
  async function withWorker(t, connection) {
    let template
    const migrate = async ({ config }) => {
      if (!template) throw new Error((template = config.database))
      const launcher = "SELECT FROM pg_stat_activity WHERE datname = $1 AND application_name ~ 'pg_cron'"
      await eventually(async () => (await server.query(launcher, [template])).length > 0)
    }
    const options = { connection, migrator: { hash: () => 'worker', migrate } }
    await t.rejects(supervise(t, options).ready(), { code: 'MIGRATION_FAILED' })
    server.configure({ 'cron.database_name': template })
    server.stop()
    server.start()
    return supervise(t, options)
  }

  await t.test('is ended, and the template is cloned', async t => {
    const supervisor = await withWorker(t, server.url)
    t.equal(await supervisor.withDatabase(async db => (await db.query('SELECT')).rowCount), 1)
  })

  await t.test('is named, with a setting, if our user may not end it', async t => {
    const supervisor = await withWorker(t, await server.user('plain'))
    await t.rejects(supervisor.acquire(), {
      code: 'SOURCE_BUSY',
      message: /connected to it: pg_cron scheduler \(process \d+\).*max_worker_processes=0/,
    })
  })
})

t.test("an extension's hint to edit the server's files gives way to PGTEST_SERVER_SETTINGS", async t => {
  // This is how TimescaleDB refuses to be created when it is not loaded.
  const refusal = `DO $$ BEGIN RAISE 'extension "timescaledb" must be preloaded'
    USING HINT = 'Edit ' || current_setting('config_file'); END $$`
  const migrator = sqlMigrations(folderWith(t, { '1.sql': refusal }))
  const { message } = await supervise(t, { migrator })
    .ready()
    .catch(error => error)
  t.match(message, /PGTEST_SERVER_SETTINGS=shared_preload_libraries=timescaledb$/)
  t.notMatch(message, 'postgresql.conf')
})

t.test('an extension that the machine lacks gets the ways to a server that has it', async t => {
  const message = await failureOf(t, 'CREATE EXTENSION no_such_extension')
  t.match(message, /extensions: \['no_such_extension'\].*No PostgreSQL on this machine has it.*PGTEST_URL/s)
  t.notMatch(message, 'supervisor install')
  t.ok(fs.existsSync(/\. (\S+servers\.md)/.exec(message)[1]))

  const { stderr } = await script(
    "await new Supervisor({ migrator: migratorOf('CREATE EXTENSION vector') }).ready()",
    projectWithCache(t),
  )
  t.match(stderr, "postgres: { extensions: ['vector'] }")
  t.match(
    stderr,
    withExtension('vector').binDir ? /on this machine has it\.$/m : /^ +npx \S+ install vector$/m,
  )
})

t.test(
  'a migration that uses an extension and never creates it is given the statement that mends it',
  async t => {
    const USES = {
      citext: 'CREATE TABLE users (email citext)',
      '"uuid-ossp"': 'CREATE TABLE users (id uuid DEFAULT public.uuid_generate_v4())',
      pgcrypto: "SELECT crypt('secret', gen_salt('bf'))",
      pg_trgm: 'CREATE TABLE users (name text); CREATE INDEX ON users USING gin (name gin_trgm_ops)',
      btree_gist: 'CREATE TABLE stays (room int, at tsrange, EXCLUDE USING gist (room WITH =, at WITH &&))',
    }
    for (const [extension, sql] of Object.entries(USES)) {
      const [statement] = /CREATE EXTENSION.*/.exec(await failureOf(t, sql))
      t.equal(statement, `CREATE EXTENSION IF NOT EXISTS ${extension};`)
      await t.resolves(supervise(t, { schema: statement + sql }).ready())
    }
    t.notMatch(await failureOf(t, 'SELECT max(point(1, 1))'), 'extension')
  },
)

t.test(
  'a file that uses what a later file creates is told of that file, for each kind of object',
  async t => {
    const CASES = [
      ['CREATE TABLE users (name text COLLATE plain)', "CREATE COLLATION plain (locale = 'C')"],
      ['CREATE TABLE users (name text COLLATE "xx_XX.utf8")', 'CREATE COLLATION "xx_XX.utf8" FROM "C"'],
      ["SELECT to_tsvector('ours', 'a')", 'CREATE TEXT SEARCH CONFIGURATION ours (COPY = simple)'],
      ['CALL tidy()', "CREATE PROCEDURE tidy() LANGUAGE sql AS 'SELECT 1'"],
      ['SELECT uuid_generate_v4()', 'CREATE EXTENSION IF NOT EXISTS "uuid-ossp"'],
    ]
    for (const [use, creation] of CASES) {
      const migrator = sqlMigrations(folderWith(t, { '1_use.sql': use, '2_create.sql': creation }))
      await t.rejects(
        supervise(t, { migrator }).ready(),
        { message: /2_create\.sql creates it, but runs later/ },
        use,
      )
    }
  },
)

t.test('a migration that needs a start-up setting is given the line to add', async t => {
  // PostgreSQL 19 turns logical decoding on by itself.
  const version = await supervise(t).withDatabase(db => value(db, 'SHOW server_version_num'))
  if (version < 190000) {
    t.match(
      await failureOf(t, "SELECT pg_create_logical_replication_slot('slot', 'pgoutput')"),
      /PGTEST_SERVER_SETTINGS=wal_level=logical$/,
    )
  }
  t.match(
    await failureOf(t, 'CREATE EXTENSION pg_stat_statements; TABLE pg_stat_statements'),
    /PGTEST_SERVER_SETTINGS=shared_preload_libraries=pg_stat_statements$/,
  )
})
