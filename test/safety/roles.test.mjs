import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { script } from '../support/processes.mjs'
import { queryAt } from '../support/sql.mjs'

const server = await startPrivateServer({ log_statement: 'ddl' })
t.teardown(server.remove)
const serverLog = () => fs.readFileSync(join(server.folder, 'log'), 'utf8')

/** Prints who a lease runs as, or the error. */
function whoAmI(connection, role) {
  return script(`
    const supervisor = new Supervisor(${JSON.stringify({ connection, role })})
    const asked = supervisor.withDatabase(db => db.query('SELECT current_user'))
    console.log(await asked.then(({ rows }) => rows[0].current_user, error => error.message))
    await supervisor.close()`)
}

t.test('a role that exists is not altered, and the user is told once of the membership', async t => {
  const connection = await server.user('manager', 'CREATEDB CREATEROLE')
  // From PostgreSQL 16, CREATEROLE is enough only for the roles that the user created.
  await queryAt(connection, "CREATE ROLE theirs LOGIN PASSWORD 'own'")
  const readRole = () => server.query("SELECT * FROM pg_authid WHERE rolname = 'theirs'")
  const before = await readRole()
  const role = { name: 'theirs', password: 'own', attributes: 'CREATEDB' }
  t.match(await whoAmI(connection, role), {
    stdout: /^theirs\n/,
    stderr: /"manager" was made a member of your role "theirs".*REVOKE "theirs" FROM "manager";/,
  })
  t.notMatch((await whoAmI(connection, role)).stderr, 'member')
  t.strictSame(await readRole(), before)
})

t.test("a role's password never reaches the server's log", async t => {
  const refused = await whoAmI(await server.user('maker'), { name: 'refused', password: 'hunter2-refused' })
  t.match(refused.stdout, /Cannot set up the role "refused"/)
  const password = "hunter2 '\\ \u00e9"
  t.match(await whoAmI(server.url, { name: 'created', password }), { stdout: /^created\n/ })
  t.match(serverLog(), /CREATE ROLE "refused".*CREATE ROLE "created"/s)
  t.notMatch(serverLog(), 'hunter2')
})
