// What could stop a migration halfway, or for ever.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { newTestSchema } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, folderWith, ROOT, script } from '../support/processes.mjs'
import { clientAt, queryAt } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

t.test('on a server that ends idle sessions', async t => {
  const server = await startPrivateServer({ idle_in_transaction_session_timeout: '2s' })
  await server.query("ALTER ROLE ALL SET idle_session_timeout = '2s'")
  const connection = server.url

  await t.test('a migrator may pause on any connection, and tests get the timeouts back', async t => {
    const migrate = async target => {
      const clients = await Promise.all([target.url, target.adminUrl].map(clientAt))
      await Promise.all([target.query('SELECT'), clients[0].query('BEGIN')])
      await sleep(2500)
      await clients[0].query('COMMIT')
      for (const [index, one] of [target, ...clients].entries()) await one.query(`CREATE TABLE t${index} ()`)
      await Promise.all(clients.map(client => client.end()))
    }
    const migrator = { hash: () => 'pausing', migrate }
    const db = await supervise(t, { connection, migrator, role: { name: 'app' } }).acquire()
    const TIMEOUTS = `SELECT current_setting('idle_session_timeout') AS idle,
      current_setting('idle_in_transaction_session_timeout') AS "inTransaction",
      (SELECT count(*)::int FROM pg_tables WHERE schemaname = 'public') AS tables`
    for (const url of [db.url, db.adminUrl]) {
      t.same(await queryAt(url, TIMEOUTS), [{ idle: '2s', inTransaction: '2s', tables: 3 }])
    }
  })

  await t.test("in a leased schema, whose database is the user's, the error names the timeout", async t => {
    const migrate = async target => {
      const { rows } = await target.query('SELECT pg_backend_pid() AS pid')
      const isThere = () => server.query('SELECT FROM pg_stat_activity WHERE pid = $1', [rows[0].pid])
      await eventually(async () => (await isThere()).length === 0)
      await target.query('CREATE TABLE late ()')
    }
    await t.rejects(newTestSchema(undefined, { connection, migrator: { hash: () => '', migrate } }), {
      code: 'MIGRATION_FAILED',
      message: /idle-session timeout/,
    })
  })
})

t.test('a named pipe or a device among the migrations is refused by name, and never opened', async t => {
  const cwd = folderWith(t, { 'sql/2.sql': '', 'drizzle/meta/other': '', 'code/2.js': '' })
  execFileSync('mkfifo', ['sql/1.sql', 'drizzle/meta/_journal.json', 'code/1.js'], { cwd })
  // In a process of its own, since opening a pipe would block this one.
  const { stdout } = await script(
    `const { knexMigrator } = require(${JSON.stringify(join(ROOT, 'dist/test-process/migrators/libraries/index.js'))})
    for (const attempt of [
      () => sqlMigrations('sql').hash(),
      () => sqlMigrations('sql').migrate({}),
      async () => pgtest.hashFiles('sql/1.sql'),
      () => sqlMigrations('drizzle').hash(),
      () => knexMigrator('code').migrate({}),
      () => sqlMigrations('/dev/zero').hash(),
      () => sqlMigrations('/dev/null').hash(),
    ]) console.log(await attempt().then(() => 'read', error => error.code + ' ' + error.message.split(',')[0]))`,
    { cwd, timeout: 60_000 },
  )
  const pipe = name => `UNREADABLE_FILE ${join(cwd, name)} is a named pipe (FIFO)`
  t.same(stdout.trim().split('\n'), [
    ...['sql/1.sql', 'sql/1.sql', 'sql/1.sql', 'drizzle/meta/_journal.json', 'code/1.js'].map(pipe),
    'UNREADABLE_FILE /dev/zero is a device',
    'read',
  ])
})
