// Supabase's session pooler takes the login name `postgres.ref` for the role `postgres`.
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { pgtest } from '../support/processes.mjs'
import { column, migratorOf, queryAt } from '../support/sql.mjs'
import { manualScope } from '../support/supervise.mjs'
import { NEEDS_PGBOUNCER, startPgBouncer } from './pgbouncer.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
await server.user('hosted')
const SCHEMA = "CREATE TABLE notes (body text); INSERT INTO notes VALUES ('seed')"
const ADD = "INSERT INTO notes VALUES ('added')"

for (const gateway of [false, true]) {
  const name = `a login name that is not the role's works, with the gateway ${gateway ? 'on' : 'off'}`
  t.test(name, NEEDS_PGBOUNCER, async t => {
    const forced = `user=hosted password=${PASSWORD}`
    const connection = await startPgBouncer(t, server, { login: 'hosted.ref', forced })
    const migrator = migratorOf(`${SCHEMA} -- ${gateway}`)
    const supervisor = new Supervisor({ connection, gateway, migrator, max: 1, keepFailed: true })
    t.teardown(() => supervisor.close())

    for (const change of [ADD, 'DROP TABLE notes', ADD]) {
      const scope = manualScope('passes')
      const db = await supervisor.acquire(scope)
      t.strictSame(await column(db, 'TABLE notes'), ['seed'])
      t.strictSame(await queryAt(db.url, 'SELECT current_user'), [{ current_user: 'hosted' }])
      await queryAt(db.url, change)
      await db.reset()
      t.strictSame(await column(db, 'TABLE notes'), ['seed'])
      await queryAt(db.url, change)
      await scope.end()
      t.equal(scope.logged, '')
    }

    const scope = Object.assign(manualScope('fails'), { verdict: true })
    const db = await supervisor.acquire(scope)
    await db.query(ADD)
    await scope.end()
    t.match(scope.logged, 'notes: 1 added')
    const env = { PGTEST_URL: connection }
    t.match(await pgtest(['diff', db.name], { env }), { status: 0, stdout: "+ body='added'" })
    await supervisor.close()
    t.match(await pgtest(['clean', '--all'], { env }), { status: 0, stdout: db.name })
    t.strictSame(await server.databases(), [])
  })
}
