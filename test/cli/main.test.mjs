import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { pgtest, ROOT, script, scriptArgs } from '../support/processes.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const env = { PGTEST_URL: server.url }
const run = body => pgtest(['run', '--', process.execPath, ...scriptArgs(body)], { env })

t.test('help and version succeed, and bad usage exits with 2 and a suggestion', async t => {
  const { version } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json')))
  t.match(await pgtest(['--version']), { status: 0, stdout: `${version}\n` })
  t.match(await pgtest(['--help']), { status: 0, stdout: /run .*list .*clean .*doctor .*serve /s })
  t.match(await pgtest(['clean', '--help']), { status: 0, stdout: /--dry-run +only say/ })
  t.match(await pgtest(['claen']), { status: 2, stderr: 'Did you mean "clean"?' })
  t.match(await pgtest(['clean', '--dryrun']), { status: 2, stderr: 'Did you mean "--dry-run"?' })
  t.match(await pgtest(['list', 'pgtest_x']), { status: 2 })
  t.match(await pgtest(['run']), { status: 2, stderr: 'needs a command' })
})

t.test('run forwards streams, arguments, signals and the exit status', async t => {
  const echo = run("console.error('err'); process.stdin.pipe(process.stdout); process.exitCode = 7")
  echo.child.stdin.end('$in "put"')
  t.has(await echo, { status: 7, stdout: '$in "put"', stderr: 'err\n' })

  const trapping = run(
    "process.on('SIGINT', () => process.exit(9)); await new Supervisor().acquire(); console.log('up'); await forever()",
  )
  await trapping.printed(/up/)
  trapping.child.kill('SIGINT')
  t.match(await trapping, { status: 9 })
  t.same(await server.databases(), [])
  t.match(await pgtest(['run', '--', 'no-such-command', '--help'], { env }), {
    status: 127,
    stderr: 'no such command',
  })
})

t.test('list shows each state, and clean drops what it is asked to, but nothing that is held', async t => {
  const live = script(
    `const supervisor = new Supervisor({ max: 4 })
    const named = name => supervisor.acquire({ name, onEnd() {}, failed: () => false })
    const [kept, idle] = [await named('keeps'), await named('ends'), await named('runs')]
    await kept.keep(); await kept.release(); await idle.release()
    console.log('ready'); await forever()`,
    { env },
  )
  await live.printed(/ready/)
  await server.query('CREATE DATABASE pgtest_orphan')
  await server.query(
    `COMMENT ON DATABASE pgtest_orphan IS '{"pgtest":1,"name":"pgtest_orphan","at":0,"kind":"leased","test":"died"}'`,
  )
  const listed = async () => JSON.parse((await pgtest(['list', '--json'], { env })).stdout)
  const states = async () => (await listed()).map(({ state, test }) => (test ? `${state} ${test}` : state))

  const all = ['kept keeps', 'leased runs', 'orphaned died', 'pooled', 'template']
  t.same(await states(), all)
  t.ok((await listed()).every(({ bytes, ageSeconds }) => bytes > 1e6 && ageSeconds >= 0))
  t.match(
    (await pgtest(['list'], { env })).stdout,
    /^NAME +STATE +AGE +SIZE +TEST\npgtest_\w+ +kept +\d+ s +[\d.]+ MB +keeps\n/,
  )

  t.match(await pgtest(['clean', '--all', '--dry-run'], { env }), { stdout: /would drop pgtest_orphan/ })
  t.same(await states(), all)
  await pgtest(['clean'], { env })
  t.same(await states(), ['kept keeps', 'leased runs', 'pooled', 'template'])
  t.match(await pgtest(['clean', '--all'], { env }), {
    status: 0,
    stdout: /left pgtest_template_\w+, which a live run holds/,
  })
  t.same(await states(), ['leased runs', 'pooled', 'template'])
  live.child.kill('SIGKILL')
})

t.test('clean drops a database whose creation and then whose drop were both interrupted', async t => {
  const names = ['pgtest_0123456789abcdef_test', 'pgtest_mine']
  for (const name of names) await server.query(`CREATE DATABASE ${name}`)
  // This is how PostgreSQL marks a database when it begins to drop it.
  await server.query('UPDATE pg_database SET datconnlimit = -2 WHERE datname = ANY ($1)', [names])
  await pgtest(['clean'], { env })
  t.same(
    (await server.databases()).filter(name => names.includes(name)),
    ['pgtest_mine'],
  )
  await server.query('DROP DATABASE pgtest_mine')
})

t.test(
  'doctor names the setting, the reset path and what would be faster, and fails on a useless server',
  async t => {
    const { status, stdout } = await pgtest(['doctor'], { env: { PGTEST_URL: await server.user('maker') } })
    t.equal(status, 0)
    t.match(
      stdout,
      /chosen by +PGTEST_URL \(from the environment\).*privileges +CREATEDB.*switching triggers.*Faster:/s,
    )
    t.match(stdout, /PGTEST_GATEWAY=on.*runs ANALYZE costs a new clone/s)
    t.equal(/cannot set the planner's estimates/.test(stdout), !/^version +(1[89]|[2-9]\d)/m.test(stdout))
    t.notMatch(stdout, PASSWORD)
    t.match(await pgtest(['doctor'], { env: { PGTEST_URL: await server.user('plain', '') } }), {
      status: 1,
      stderr: 'MISSING_PRIVILEGE',
    })
    t.match(await pgtest(['doctor'], { env: { ...env, PGTEST_PORT: 'abc' } }), {
      status: 1,
      stderr: 'PGTEST_PORT (from the environment)',
    })
  },
)
