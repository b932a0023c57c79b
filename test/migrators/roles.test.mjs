// Migrations with a bare CREATE ROLE, whose template is built more than once.
import { createRequire } from 'node:module'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, pgtest, project, script, stopKeepersIn } from '../support/processes.mjs'
import { migratorOf, queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const PG = JSON.stringify(createRequire(import.meta.url).resolve('pg'))

/** A project's embedded server, which stays up until `t` ends. */
async function embeddedServer(t) {
  let holder
  const here = project(t, {
    'tool.cjs': `const client = new (require(${PG}).Client)()
      client.connect().then(() => client.query(process.argv[2])).catch(console.error).then(() => client.end())`,
  })
  const hold = async () => {
    holder?.child.kill()
    holder = script('console.log((await new Supervisor().acquire()).directUrl); await forever()', here)
    return new URL((await holder.printed(/(.+)\n/))[1])
  }
  t.teardown(() => holder.child.kill())
  let url = await hold()
  const query = (database, sql) => queryAt(new URL(`/${database}`, url).href, sql)
  return {
    here,
    query,
    reconnect: async () => (url = await hold()),
    roles: () => query('postgres', 'SELECT oid, rolname FROM pg_roles WHERE oid >= 16384 ORDER BY oid'),
    /** Returns what `body` gives on a lease, or the error's message. */
    async run(migrator, body = 'return true', options = {}) {
      const { stdout, stderr, complaints } = await script(
        `const supervisor = new Supervisor({ migrator: ${migrator}, ...${JSON.stringify(options)} })
        const result = await supervisor.withDatabase(async db => { ${body} }).catch(error => error.message)
        await supervisor.close()
        console.log(JSON.stringify(result))`,
        here,
      )
      if (!stdout) throw new Error(stderr)
      return { result: JSON.parse(stdout), complaints }
    },
  }
}

const sql = text => `migratorOf(${JSON.stringify(text)})`
const rowsOf = text => `return [await db.query(${JSON.stringify(text)})].flat().at(-1).rows`
const names = roles => roles.map(({ rolname }) => rolname.replace(/\d+/, 'N'))

t.test('on the embedded server', async t => {
  const { here, query, run, roles, reconnect } = await embeddedServer(t)
  const schema = (edit, more = '') =>
    sql(`-- ${edit}
      CREATE ROLE reader;
      CREATE ROLE "App's" LOGIN PASSWORD 'own' IN ROLE reader;
      CREATE TABLE notes (author text); CREATE TABLE owned (); CREATE TABLE secrets ();
      INSERT INTO notes VALUES ('App''s'), ('another');
      ALTER TABLE owned OWNER TO "App's";
      GRANT SELECT ON notes TO reader;
      ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON notes TO "App's" USING (author = current_user);
      ${more}`)
  const AS_APP = `SET ROLE "App's"; TABLE owned; TABLE notes`
  const OWN_NOTES = [{ author: "App's" }]
  const CONTENTS = `SELECT ARRAY(SELECT author FROM notes) AS notes,
    ARRAY(SELECT polroles::text FROM pg_policy) AS policies,
    ARRAY(SELECT concat_ws(' ', relname, relowner, ARRAY(SELECT aclexplode(relacl)))
          FROM pg_class WHERE relnamespace = 'public'::regnamespace ORDER BY 1) AS tables`
  const first = schema(1, `GRANT pg_read_all_data TO "App's"`)
  const { result: kept } = await run(first, 'await db.keep(); return db.name')
  const before = await query(kept, CONTENTS)

  await t.test('an edit builds, and kept databases and older templates work as before', async t => {
    for (const edit of [2, 3]) {
      t.same(await run(schema(edit), rowsOf(AS_APP)), { result: OWN_NOTES, complaints: '' })
    }
    t.strictSame(await query(kept, CONTENTS), before)
    t.same(await query(kept, AS_APP), OWN_NOTES)
    const older = `{ hash: ${schema(2)}.hash, migrate() { throw new Error('built again') } }`
    t.same((await run(older, rowsOf(AS_APP))).result, OWN_NOTES)
  })

  await t.test('the new role has no right that only the earlier migrations gave', async t => {
    t.match((await run(schema(3), rowsOf(`SET ROLE "App's"; TABLE secrets`))).result, /permission denied/)
  })

  await t.test('a build that fails for another reason leaves the roles as they were', async t => {
    const earlier = await roles()
    const failing = `[${schema(4)}, ${sql('SELECT 1 / 0')}]`
    t.match((await run(failing)).result, /division by zero/)
    t.strictSame(await roles(), earlier)
    t.same(await query(kept, AS_APP), OWN_NOTES)
  })

  await t.test('the next run gives a role its name back if the keeper was killed meanwhile', async t => {
    const earlier = await roles()
    const stalling = script(
      `let tries = 0
      const migrate = target => tries++ ? (console.log('stalled'), forever()) : target.query('CREATE ROLE reader')
      await new Supervisor({ migrator: { hash: () => 'stalling', migrate } }).ready()`,
      here,
    )
    await stalling.printed(/stalled/)
    t.notOk(names(await roles()).includes('reader'))
    stalling.child.kill('SIGSTOP')
    await stopKeepersIn(here.cwd, 'SIGKILL')
    stalling.child.kill('SIGKILL')
    await reconnect()
    t.strictSame(await roles(), earlier)
  })

  await t.test('an old role is dropped once no database depends on it', async t => {
    t.ok(names(await roles()).includes('pgtest_N_reader'))
    await query('postgres', `DROP DATABASE ${kept} WITH (FORCE)`)
    await eventually(async () => {
      await pgtest(['clean', '--templates'], here)
      return (await query('postgres', "SELECT FROM pg_shdepend WHERE deptype IN ('a', 'r')")).length === 0
    })
    await run(sql('SELECT 1'))
    t.same(names(await roles()), ['reader', "App's"])
  })

  await t.test('a tool that prints the error and exits with 0 is run again too', async t => {
    const tool = edit =>
      `pgtest.commandMigrator({ files: 'tool.cjs',
        command: [process.execPath, 'tool.cjs', 'CREATE ROLE by_tool; CREATE TABLE t AS SELECT ${edit} AS n'] })`
    for (const n of [1, 2]) t.same(await run(tool(n), rowsOf('TABLE t')), { result: [{ n }], complaints: '' })
  })

  await t.test('so is a library that has the error only as a cause', async t => {
    const wrapping = `{ hash: () => 'wrapping', migrate: target =>
      target.query('CREATE ROLE by_tool').catch(cause => { throw new Error('Failed query', { cause }) }) }`
    t.equal((await run(wrapping)).result, true)
  })

  await t.test('three builds that want one role at the same time all succeed', async t => {
    const slow = n =>
      `[${sql('CREATE ROLE wanted')}, ${sql(`SELECT pg_sleep(0.2);
      CREATE TABLE t AS SELECT ${n} AS n; GRANT SELECT ON t TO wanted`)}]`
    const built = await Promise.all([1, 2, 3].map(n => run(slow(n))))
    t.same(
      built.map(({ result }) => result),
      [true, true, true],
    )
    for (const n of [1, 2, 3])
      t.same((await run(slow(n), rowsOf('SET ROLE wanted; TABLE t'))).result, [{ n }])
  })

  await t.test(
    "the superuser, any Supervisor's role and a role made twice stay, with the line to add",
    async t => {
      const role = { name: 'tester', attributes: 'CREATEROLE' }
      await run(sql('SELECT 2'), undefined, { role })
      const earlier = await roles()
      for (const [name, migration, options] of [
        ['postgres', 'CREATE ROLE postgres'],
        ['tester', 'CREATE ROLE tester', { role }],
        ['tester', 'CREATE ROLE tester'],
        ['reader', 'CREATE ROLE reader; CREATE ROLE reader'],
      ]) {
        t.match((await run(sql(migration), undefined, options)).result, `DO $$ BEGIN CREATE ROLE "${name}";`)
      }
      t.strictSame(await roles(), earlier)
    },
  )
})

t.test("on the user's own server no role is touched, and the line in the error works", async t => {
  const server = await startPrivateServer()
  await server.query('CREATE ROLE "my app"')
  const roles = () => server.query('SELECT * FROM pg_authid ORDER BY oid')
  const before = await roles()
  const lease = text => supervise(t, { connection: server.url, migrator: migratorOf(text) }).acquire()
  const { code, message } = await lease('CREATE ROLE "my app"').catch(error => error)
  t.equal(code, 'MIGRATION_FAILED')
  t.equal(await value(await lease(message.split('\n').at(-1)), 'SELECT 1'), 1)
  t.strictSame(await roles(), before)
})
