// An application that logs in as a role of its own, which row-level security binds.
import { createRequire } from 'node:module'
import t from 'tap'
import { project, script } from '../support/processes.mjs'

const PG = JSON.stringify(createRequire(import.meta.url).resolve('pg'))
const here = project(t)
const SCHEMA = `CREATE ROLE tenant LOGIN PASSWORD 'its-own'; CREATE ROLE bystander LOGIN;
  CREATE TABLE notes AS SELECT unnest('{tenant,another}'::text[]) AS author;
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
  CREATE POLICY own ON notes USING (author = current_user);
  GRANT SELECT ON notes TO tenant`

const countNotes = (role, options = '') =>
  script(
    `await pgtest.globalDatabase(new Supervisor({ migrator: migratorOf(${JSON.stringify(SCHEMA)}) }), { ${options} })
    const pool = new (require(${PG}).Pool)({ connectionString: process.env.DATABASE_URL })
    console.log((await pool.query('TABLE notes').finally(() => pool.end())).rowCount)`,
    { ...here, env: { ...here.env, DATABASE_URL: `postgres://${role}:dev-secret@127.0.0.1:1/app` } },
  )

t.test('gets a warning, whose line keeps its login', async t => {
  const { stdout, complaints } = await countNotes('tenant')
  t.equal(stdout, '2\n')
  t.match(complaints, /WARNING: DATABASE_URL logged in as "tenant", whom row-level security binds on notes/)
  t.notMatch(complaints, 'dev-secret')
  const line = /env: .*/.exec(complaints)[0].replace('PASSWORD', 'its-own')
  t.match(await countNotes('tenant', line), { stdout: '1\n', complaints: /^$/ })
})

t.test('a role that no policy binds gets none', async t => {
  for (const role of ['bystander', 'absent'])
    t.match(await countNotes(role), { stdout: '2\n', complaints: /^$/ })
})
