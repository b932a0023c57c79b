import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { dump } from '../safety/dev.mjs'
import { current, outputOf, projectOf, released, startPrivateServer, stopKeepersIn } from './versions.mjs'

const MIGRATOR = `migratorOf(\`
  CREATE TABLE notes (id serial PRIMARY KEY, body text);
  CREATE VIEW bodies AS SELECT body FROM notes;
  INSERT INTO notes (body) VALUES ('seeded')\`)`

const KEEP = `
  const supervisor = new Supervisor({ migrator: ${MIGRATOR}, keepFailed: true })
  let end
  const db = await supervisor.acquire({ name: 'a failed test', onEnd: fn => (end = fn), failed: () => true })
  await db.query("INSERT INTO notes (body) SELECT 'é' || n FROM generate_series(1, 500) n; CREATE TABLE extra ()")
  await end()
  console.log(JSON.stringify({ name: db.name, url: db.url }))`

const USE = `
  const supervisor = new Supervisor({ migrator: ${MIGRATOR} })
  console.log((await supervisor.withDatabase(db => db.query('DELETE FROM notes'))).rowCount)
  await supervisor.close()`

async function keep(here) {
  const { name, url } = JSON.parse(await outputOf(released.script(KEEP, here)))
  const contents = await dump(url)
  assert.ok(contents.includes('notes: 501 é500'))
  return { name, url, contents }
}

/** Uses and tidies the server with `version`, and then opens the kept database as a user would. */
async function assertWhole(version, here, kept) {
  assert.equal(await outputOf(version.script(USE, here)), '1\n')
  await outputOf(version.command(['clean'], here))
  const listed = JSON.parse(await outputOf(version.command(['list', '--json'], here)))
  const { state, test } = listed.find(({ name }) => name === kept.name) ?? {}
  assert.deepEqual({ state, test }, { state: 'kept', test: 'a failed test' })

  const inspecting = version.command(['inspect'], here)
  try {
    const [, printed] = await inspecting.printed(new RegExp(`psql '(\\S*/${kept.name}\\S*)'`))
    // The password of the user's own server is not printed.
    const url = Object.assign(
      new URL(printed),
      here.env.PGTEST_URL && { password: new URL(kept.url).password },
    )
    assert.deepEqual(await dump(url.href), kept.contents)
  } finally {
    inspecting.child.kill('SIGINT')
    await inspecting
  }
}

test('a database kept on the embedded server opens whole, while that server runs and after it has stopped', async t => {
  const here = projectOf(t)
  const kept = await keep(here)
  await assertWhole(current, here, kept)
  await stopKeepersIn(here.cwd)
  await assertWhole(current, here, kept)
  await stopKeepersIn(here.cwd)
  await assertWhole(released, here, kept)
})

test("a database kept on the user's own server opens whole", async t => {
  const server = await startPrivateServer()
  t.after(server.remove)
  const here = projectOf(t)
  here.env.PGTEST_URL = server.url
  await assertWhole(current, here, await keep(here))
})

test('a server that a release sealed after it had lost files is repaired, and its kept database is dropped by name', async t => {
  const here = projectOf(t)
  const kept = await keep(here)
  const data = fs.readdirSync(here.cwd, { recursive: true }).find(path => path.endsWith('-v1/data'))
  // This is template0's pg_class.
  fs.rmSync(join(here.cwd, data, 'base/4/1259'))
  await stopKeepersIn(here.cwd)
  await outputOf(current.script(USE.replace('seeded', 'edited'), here))
  await assertWhole(current, here, kept)
  assert.equal(await outputOf(current.command(['clean', kept.name], here)), `dropped ${kept.name} (kept)\n`)
})

test('a released template is listed, and cleaned up', async t => {
  const here = projectOf(t)
  await outputOf(released.script(USE, here))
  const states = async () =>
    JSON.parse(await outputOf(current.command(['list', '--json'], here))).map(({ state }) => state)
  assert.deepEqual(await states(), ['template'])
  await outputOf(current.command(['clean', '--templates'], here))
  assert.deepEqual(await states(), [])
})

if (fs.existsSync(join(released.root, 'dist/cli/report.js'))) {
  test("a released run's report opens with all that it said, and its kept database can be compared", async t => {
    const here = projectOf(t)
    const kept = await keep(here)
    await stopKeepersIn(here.cwd)
    const [before, now] = await Promise.all(
      [released, current].map(async version =>
        JSON.parse(await outputOf(version.command(['report', '--json'], here))),
      ),
    )
    assert.equal(before.stats.kept, 1)
    for (const key of Object.keys(before).filter(key => key !== 'version'))
      assert.deepEqual(now[key], before[key], key)
    assert.match(await outputOf(current.command(['report'], here)), /databases kept +1/)
    assert.match(await outputOf(current.command(['diff', kept.name], here)), /notes: 500 added/)
  })
}
