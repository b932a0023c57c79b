import t from 'tap'
import { isFresh } from '../../dist/keeper/template/builds.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, pgtest, script } from '../support/processes.mjs'

const DAY_MS = 86_400_000

const server = await startPrivateServer()
t.teardown(server.remove)
const env = { PGTEST_URL: server.url }

const supervisorOf = options =>
  `new Supervisor({ migrator: migratorOf('CREATE TABLE built AS SELECT clock_timestamp()::text AS at'), ...${JSON.stringify(options)} })`
const BUILT_AT = `(await supervisor.withDatabase(db => db.query('TABLE built'))).rows[0].at`

/** Does a whole run, and returns when the migration of its template ran. */
async function run(options = {}, ending = '') {
  const body = `const supervisor = ${supervisorOf(options)}; console.log(${BUILT_AT}); ${ending}; await supervisor.close()`
  const { status, stdout, stderr } = await script(body, { env })
  if (status !== 0) throw new Error(stderr)
  return stdout.split('\n')[0]
}

async function templates() {
  const rows =
    await server.query(`SELECT shobj_description(oid, 'pg_database')::json AS label FROM pg_database
                                   WHERE datname ~ '^pgtest_template_' ORDER BY oid`)
  return rows.map(({ label }) => label)
}

async function relabel(change) {
  for (const label of await templates()) {
    await server.query(`COMMENT ON DATABASE ${label.name} IS '${JSON.stringify(change(label))}'`)
  }
}

const ageBy = days => relabel(label => ({ ...label, builtAt: label.builtAt - days * DAY_MS }))

t.test('a template is judged at the start of a run, by its date or by templateMaxAgeMs', async t => {
  const evening = new Date(2030, 0, 1, 23, 59).getTime()
  t.ok(isFresh(evening - 1, { runStartedAt: evening }))
  t.notOk(isFresh(evening, { runStartedAt: evening + 120_000 }), 'after midnight')
  t.ok(isFresh(evening, { runStartedAt: evening + 120_000, maxAgeMs: 180_000 }))
  t.notOk(isFresh(evening - 1, { runStartedAt: evening, maxAgeMs: 0 }))
  t.ok(isFresh(evening + DAY_MS, { runStartedAt: evening, maxAgeMs: 0 }), 'built during the run')
})

t.test('days later a run gets a new template, and the old one is dropped', async t => {
  const first = await run()
  await ageBy(3)
  t.equal(await run({ templateMaxAgeMs: 4 * DAY_MS }), first, 'unless templateMaxAgeMs allows it')
  t.not(await run(), first)
  t.equal((await templates()).length, 1)
})

t.test('a run keeps its template while a later run builds another, and they do not pile up', async t => {
  const long = script(
    `const supervisor = ${supervisorOf({ templateMaxAgeMs: DAY_MS })}
    console.log(${BUILT_AT})
    await require('events').once(process.stdin, 'data')
    process.stdin.destroy()
    await supervisor.withDatabase(db => db.query('DROP TABLE built'))
    console.log(${BUILT_AT})
    await supervisor.close()`,
    { env },
  )
  const [, first] = await long.printed(/(.+)\n/)
  t.not(await run({ templateMaxAgeMs: 0 }), first)
  long.child.stdin.write('go')
  t.equal((await long).stdout, `${first}\n${first}\n`)
  await run({ templateMaxAgeMs: 0 })
  t.equal((await templates()).length, 1)
})

t.test('a comment with no date of the build is understood, and counts as old', async t => {
  const before = await run({ templateMaxAgeMs: DAY_MS })
  await relabel(({ builtAt, ...released }) => released)
  t.match(JSON.parse((await pgtest(['list', '--json'], { env })).stdout), [{ state: 'template' }])
  t.not(await run(), before)
  t.equal((await templates()).length, 1)
})

t.test("a kept database's template outlasts a newer build, disuse and clean --templates", async t => {
  const fail = `let end
    await supervisor.acquire({ name: 'fails', onEnd: fn => (end = fn), failed: () => true })
    await end()`
  await run({ keepFailed: true, templateMaxAgeMs: DAY_MS }, fail)
  const [{ name }] = await templates()
  await relabel(label => ({ ...label, at: label.at - 30 * DAY_MS }))
  await run({ templateMaxAgeMs: 0 })
  const { stdout } = await pgtest(['clean', '--templates'], { env })
  t.match(stdout, `left ${name}, the template of a kept database`)
  t.match(await templates(), { length: 1, 0: { name } })
  await pgtest(['clean', '--all'], { env })
  await eventually(async () => (await templates()).length === 0)
})
