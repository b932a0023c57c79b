import { spawnSync } from 'node:child_process'
import t from 'tap'
import { dump } from '../safety/dev.mjs'
import { projectWithCache, withVariables } from '../support/installations.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { CLI, pgtest, project, script } from '../support/processes.mjs'
import { withExtension } from '../support/requirements.mjs'
import { queryAt } from '../support/sql.mjs'

const postgis = withExtension('postgis')

/** Keeps a database with a row in it. `dropAsPrinted` types the notice's command into a new shell. */
async function keep(here, options = {}) {
  const { stdout: url, stderr } = await script(
    `const supervisor = new Supervisor({ ...${JSON.stringify(options)}, migrator: migratorOf('CREATE TABLE notes (body text)') })
    const db = await supervisor.acquire()
    await db.query("INSERT INTO notes VALUES ('evidence')")
    await db.keep()
    await supervisor.close()
    process.stdout.write(db.directUrl)`,
    here,
  )
  const [, printed] = /To drop it, run: (.*)/.exec(stderr)
  const command = printed.replace('npx pgtest-supervisor', `"${process.execPath}" "${CLI}"`)
  const { XDG_CACHE_HOME, PGTEST_URL } = here.env
  const env = { PATH: process.env.PATH, XDG_CACHE_HOME, PGTEST_URL }
  return {
    url,
    name: new URL(url).pathname.slice(1),
    contents: await dump(url),
    dropAsPrinted: () => spawnSync('sh', ['-c', command], { env, encoding: 'utf8' }),
  }
}

async function assertWhole(t, ...kept) {
  for (const { url, contents } of kept) {
    t.ok(contents.includes('notes: evidence'))
    t.strictSame(await dump(url), contents)
  }
}

async function assertDropsAsPrinted(t, { name, url, dropAsPrinted }) {
  t.has(dropAsPrinted(), { status: 0, stdout: `dropped ${name} (kept)\n` })
  await t.rejects(dump(url), { code: '3D000' })
}

t.test("on the user's own server, which two projects share", async t => {
  const server = await startPrivateServer()
  t.teardown(server.remove)
  const [mine, theirs] = [project(t), project(t)].map(here => withVariables(here, { PGTEST_URL: server.url }))
  const [first, second, third, other] = await Promise.all([mine, mine, mine, theirs].map(here => keep(here)))
  const clean = (...words) => pgtest(['clean', ...words], mine)
  await server.query('CREATE DATABASE made_by_a_test')

  await t.test('a name that is not kept, or a flag beside a name, drops nothing', async t => {
    t.match(await clean(first.name, second.name.replace('pgtest', 'pgtets')), {
      status: 1,
      stderr: `so nothing was dropped. Did you mean "${second.name}"?`,
    })
    t.match(await clean('made_by_a_test'), {
      status: 1,
      stderr: 'No database called "made_by_a_test" is kept',
    })
    t.match(await clean(first.name, '--kept'), { status: 2, stderr: 'either names or --kept' })
    t.has(await clean(first.name, '--dry-run'), { status: 0, stdout: `would drop ${first.name} (kept)\n` })
    await assertWhole(t, first, second, third, other)
  })

  await t.test('the printed command drops its own database, and several can be named', async t => {
    await assertDropsAsPrinted(t, first)
    await assertWhole(t, second, third, other)
    t.match(await clean(second.name, third.name), { status: 0 })
    t.strictSame(await server.databases(), [other.name])
    await assertWhole(t, other)
  })

  await t.test('a database that a test created is neither listed nor dropped', async t => {
    t.notMatch((await pgtest(['list'], mine)).stdout, 'made_by_a_test')
    t.match(await clean('--all'), { status: 0 })
    t.strictSame(await server.query("SELECT FROM pg_database WHERE datname = 'made_by_a_test'"), [{}])
  })
})

t.test(
  'with and without the postgres option, the printed command finds its server, whichever was used last',
  postgis.options,
  async t => {
    const here = projectWithCache(t)
    const options = { postgres: { version: postgis.version, extensions: ['postgis'] } }
    const plain = await keep(here)
    const [chosen, otherChosen] = await Promise.all([keep(here, options), keep(here, options)])
    await assertDropsAsPrinted(t, plain)
    const otherPlain = await keep(here)
    await assertDropsAsPrinted(t, chosen)
    await assertWhole(t, otherPlain, otherChosen)
  },
)

t.test('on the embedded server, list and clean --all cover the databases that tests created', async t => {
  const here = project(t)
  const kept = await keep(here)
  const saved = { ...kept, url: kept.url.replace(kept.name, 'saved') }
  await queryAt(kept.url.replace(kept.name, 'postgres'), `ALTER DATABASE ${kept.name} RENAME TO saved`)
  const live = script(
    `const db = await new Supervisor().acquire()
    await db.query('CREATE ROLE tenant')
    await db.query('CREATE DATABASE "Tenant 1" OWNER tenant')
    await db.query('CREATE DATABASE pgtest_copy IS_TEMPLATE true')
    await db.keep()
    console.log(db.name)
    await new Promise(resolve => process.stdin.on('end', resolve).resume())
    await db.release()`,
    here,
  )
  t.teardown(() => live.child.kill())
  const [held] = await live.printed(/pgtest_\w+/)
  const unmanaged = async () =>
    JSON.parse((await pgtest(['list', '--json'], here)).stdout).flatMap(({ name, state }) =>
      state === 'unmanaged' ? name : [],
    )
  const clean = (...words) => pgtest(['clean', ...words], here)

  t.match(await clean(held), { status: 1, stdout: `left ${held}, which a live run holds` })
  t.match(await clean('--all'), { status: 0, stdout: 'left Tenant 1, which a live run may be using' })
  live.child.stdin.end()
  await live
  await clean()
  t.match(await clean('--all', '--dry-run'), { stdout: 'would drop Tenant 1 (unmanaged)' })
  t.strictSame(await unmanaged(), ['Tenant 1', 'pgtest_copy'])

  // The server must stay up, for the last look at the renamed database.
  const inspecting = pgtest(['inspect'], here)
  t.teardown(() => inspecting.child.kill())
  await inspecting.printed(/stays up/)
  t.match(await clean('--all'), { status: 0, stdout: /dropped Tenant 1 \(unmanaged\).*the role tenant/s })
  t.strictSame(await unmanaged(), [])
  await assertWhole(t, saved)
})
