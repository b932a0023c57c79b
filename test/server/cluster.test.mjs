import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Cluster } from '../../dist/keeper/embedded/cluster.js'
import { runnable } from '../../dist/keeper/embedded/staging.js'
import { findBinaries } from '../../dist/shared/embedded/binaries.js'
import { digest } from '../../dist/shared/support/ids.js'
import { folderWith, project, script } from '../support/processes.mjs'
import { queryAt } from '../support/sql.mjs'

const one = async (address, text) => Object.values((await queryAt(address, text))[0] ?? {})[0]
const LOGICAL = { wal_level: 'logical', shared_preload_libraries: 'pg_stat_statements,auto_explain' }

t.test('one server directory, under changing settings', async t => {
  let cluster
  t.teardown(() => cluster.stop())
  const directory = join(folderWith(t), 'server')
  fs.mkdirSync(directory, { mode: 0o711 })
  cluster = new Cluster(
    runnable(findBinaries(process.env.PGTEST_BIN_DIR || undefined).directory, directory),
    directory,
  )

  await t.test('a bad setting on the very first start is reported in the words of PostgreSQL', async t => {
    await t.rejects(cluster.start({ wal_levl: 'logical' }), {
      code: 'INVALID_CONFIG',
      message: /PGTEST_SERVER_SETTINGS.*\n.*unrecognized configuration parameter "wal_levl"/,
    })
  })

  const address = await cluster.start()
  await queryAt(address, "CREATE TABLE kept AS SELECT 'row' AS v")
  const startedAt = () => one(address, 'SELECT pg_postmaster_start_time()::text')

  await t.test('other settings restart it on the same port, and the same ones do not', async t => {
    const odd = "it's \\n; # 100%"
    const settings = { ...LOGICAL, 'app.text': odd, max_connections: '50' }
    t.strictSame(await cluster.start(settings), address)
    t.equal(await one(address, 'SHOW app.text'), odd)
    t.equal(await one(address, 'SHOW max_connections'), '50')
    const before = await startedAt()
    await cluster.start(settings)
    t.equal(await startedAt(), before)
  })

  await t.test('a replication slot that a test left does not cost the data when wal_level falls', async t => {
    await queryAt(address, "SELECT pg_create_logical_replication_slot('left', 'pgoutput')")
    await cluster.start()
    t.equal(await one(address, 'SHOW wal_level'), 'replica')
    t.equal(await one(address, 'TABLE kept'), 'row')
  })

  await t.test('settings that PostgreSQL rejects, at whatever stage, cost no data', async t => {
    for (const [settings, message] of [
      [{ wal_level: 'logicl' }, /invalid value for parameter "wal_level".*Available values/s],
      [{ max_connections: '0' }, /outside the valid range for parameter "max_connections"/],
      [{ shared_preload_libraries: 'absent' }, /could not access file "absent"/],
      [{ session_preload_libraries: 'absent' }, /could not access file "absent"/],
    ]) {
      await t.rejects(cluster.start(settings), { code: 'INVALID_CONFIG', message })
    }
    await cluster.stop()
    t.strictSame(await cluster.start(), address)
    t.equal(await one(address, 'TABLE kept'), 'row')
  })

  await t.test(
    "passwords have the 4096 iterations that Bun's client needs, even if stored with 1",
    async t => {
      const counts = () =>
        one(address, "SELECT string_agg(substring(rolpassword FROM '\\$(\\d+):'), ' ') FROM pg_authid")
      t.equal(await counts(), '4096')
      // The count could not be chosen before PostgreSQL 16.
      if ((await one(address, 'SHOW server_version_num')) < 160_000) return
      const role = { ...address, user: 'app', password: digest([address.password, 'app'], 32) }
      await queryAt(
        address,
        `SET scram_iterations = 1; ALTER ROLE postgres PASSWORD '${address.password}';
       CREATE ROLE app LOGIN PASSWORD '${role.password}'`,
      )
      t.equal(await counts(), '1 1')
      await cluster.start()
      t.equal(await counts(), '4096 4096')
      t.equal(await one(role, 'SELECT current_user'), 'app')
    },
  )
})

t.test('PGTEST_SERVER_SETTINGS takes effect on the next run, and kept databases stay', async t => {
  const here = project(t)
  const run = (body, variables) =>
    script(
      `const supervisor = new Supervisor(); const db = await supervisor.acquire(); ${body}; await supervisor.close()`,
      {
        ...here,
        env: { ...here.env, ...variables },
      },
    )
  // The shell's PG* variables describe some other server.
  const foreign = {
    PGDATA: '/nowhere',
    PGPORT: '1',
    PGCTLTIMEOUT: '0',
    PGSSLNEGOTIATION: 'direct',
    PGOPTIONS: '-c x',
  }
  const first = await run('console.log(db.name); await db.keep()', foreign)
  t.match(first, { status: 0, stdout: /^pgtest_/ })

  t.match(await run('', { PGTEST_SERVER_SETTINGS: 'wal_level=logicl' }), {
    status: 1,
    stderr: /invalid value for parameter "wal_level": "logicl"/,
  })

  const decoding = await run(
    `await db.query('CREATE EXTENSION pg_stat_statements; CREATE TABLE a (n int); CREATE PUBLICATION p FOR TABLE a')
    await db.query("SELECT pg_create_logical_replication_slot('slot', 'pgoutput')")
    await db.query('INSERT INTO a VALUES (1); SET LOCAL synchronous_commit = on')
    const { rows } = await db.query(\`SELECT
      EXISTS (SELECT FROM pg_logical_slot_get_binary_changes('slot', NULL, NULL, 'proto_version', '1', 'publication_names', 'p')) AS decoded,
      EXISTS (SELECT FROM pg_stat_statements WHERE query LIKE 'INSERT INTO a%') AS counted,
      EXISTS (SELECT FROM pg_database WHERE datname = '${first.stdout.trim()}') AS kept\`)
    console.log(JSON.stringify(rows))
    await db.release()`,
    { PGTEST_SERVER_SETTINGS: 'wal_level=logical; shared_preload_libraries=pg_stat_statements,auto_explain' },
  )
  t.match(decoding, { status: 0, stdout: '[{"decoded":true,"counted":true,"kept":true}]' })
})

t.test(
  'other settings are refused while a database or a schema is leased, which goes on working',
  async t => {
    for (const lease of ['new Supervisor().acquire()', 'newTestSchema()']) {
      const { stdout } = await script(
        `const db = await ${lease}
      await db.query('CREATE TABLE a AS SELECT 7 AS n')
      process.env.PGTEST_SERVER_SETTINGS = 'wal_level=logical'
      await new Supervisor().acquire().catch(error => console.log(error.message))
      console.log((await db.query('TABLE a')).rows[0].n)
      await db.release()`,
        project(t),
      )
      t.match(
        stdout,
        /^Another run is using the embedded server with other PGTEST_SERVER_SETTINGS.*\n7\n$/,
        lease,
      )
    }
  },
)
