// How long the embedded server and its pool wait for another run.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { withEditedKeeper } from '../support/edited-package.mjs'
import { withVariables } from '../support/installations.mjs'
import {
  eventually,
  isRunning,
  keepersIn,
  project,
  script,
  scriptArgs,
  startNode,
} from '../support/processes.mjs'

/** Prints which server and database it was given, and fails unless that database is clean. */
const RUN = `const supervisor = new Supervisor({ max: 1, migrator: migratorOf('CREATE TABLE notes (id int PRIMARY KEY)') })
  await supervisor.withDatabase(async db => {
    await db.query('INSERT INTO notes VALUES (1)')
    const { rows } = await db.query("SELECT split_part(pg_read_file('postmaster.pid'), chr(10), 1) AS pid")
    console.log(rows[0].pid, db.name)
  })`

/** A copy of the package in which an idle runner's run is over at once, where it would take a minute. Returns its entry. */
const impatientPackage = t => withEditedKeeper(t, { 'RUN_PAUSE_MS = 6e4': 'RUN_PAUSE_MS = 1' })

t.jobs = 2

t.test('they stay while an idle watcher lives, and go when it does', async t => {
  const here = withVariables(project(t), { PGTEST_LINGER_MS: '0' })
  const child = JSON.stringify(scriptArgs(RUN, impatientPackage(t)))
  // As a runner in watch mode does, it starts a child for each change. Here a line on stdin is the change.
  const watch = `process.stdin.on('data', () => child_process.spawn(process.execPath, ${child},
    { stdio: 'inherit', env: { ...process.env, NODE_TEST_CONTEXT: 'child' } }).on('exit', () => console.log('idle')))`
  const watcher = startNode(['-e', watch], here)
  t.teardown(() => watcher.child.kill())
  watcher.child.stdin.write('\n')
  const [, first] = await watcher.printed(/(\d+ \w+)\nidle\n/)
  await sleep(2000)
  watcher.child.stdin.write('\n')
  const [, second] = await watcher.printed(/idle\n(.*)idle\n/s)
  t.equal(second.trim(), first)

  await sleep(500)
  watcher.child.kill()
  await t.resolves(
    eventually(() => !isRunning(Number.parseInt(first, 10)) && keepersIn(here.cwd).length === 0),
  )
})

t.test('PGTEST_LINGER_MS keeps them for longer than the usual 4 s, and must be a number', async t => {
  const here = project(t)
  const { stdout: first } = await script(RUN, withVariables(here, { PGTEST_LINGER_MS: '600000' }))
  t.match(first, /^\d+ pgtest_/)
  await sleep(6000)
  t.equal((await script(RUN, here)).stdout, first)
  t.match(await script(RUN, withVariables(here, { PGTEST_LINGER_MS: '5s' })), {
    status: 1,
    stderr: /PGTEST_LINGER_MS .* must be a whole number/,
  })
})
