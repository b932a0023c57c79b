// A developer may well give a database our package's name. That does not make it one of ours.
import { createRequire } from 'node:module'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { script } from '../support/processes.mjs'
import { devDatabase } from './dev.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const PG = JSON.stringify(createRequire(import.meta.url).resolve('pg'))

for (const name of ['pgtest', 'pgtest_dev']) {
  const dev = await devDatabase(server, undefined, name)
  const run = body =>
    script(
      `const send = sql => {
         const pool = new (require(${PG}).Pool)({ connectionString: '${dev.url}' })
         return pool.query(sql).finally(() => pool.end())
       }
       ${body}`,
      { env: { PGTEST_URL: server.url, DATABASE_URL: dev.url } },
    )

  t.test(`a test's connection to "${name}" is refused`, async t => {
    const before = await dev.dump()
    const { status, stdout } = await run(`
      await pgtest.globalDatabase(new Supervisor(), { otherDatabases: 'refuse' })
      await send('DELETE FROM precious').catch(error => console.log(error.code))`)
    t.strictSame([status, stdout], [1, 'OTHER_DATABASE\n'])
    t.strictSame(await dev.dump(), before)
  })

  t.test(`a migration's connection to "${name}" is reported`, async t => {
    const { stderr } = await run(`
      const migrate = target => target.query('CREATE TABLE migrated ()').then(() => send('SELECT'))
      await new Supervisor({ migrator: { hash: () => '${name}', migrate } }).withDatabase(() => {})`)
    t.match(stderr, `a migration used your own database, "${name}" on `)
  })
}
