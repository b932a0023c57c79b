// Whatever goes wrong around the embedded server, a kept database stays whole.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { dump } from '../safety/dev.mjs'
import {
  CLI,
  eventually,
  filesIn,
  folderWith,
  isRunning,
  keepersIn,
  pgtest,
  project,
  script,
  stopKeepersIn,
} from '../support/processes.mjs'
import { clientAt, queryAt } from '../support/sql.mjs'

const SUPERVISOR = `new Supervisor({ migrator: migratorOf('CREATE TABLE notes (body text)') })`
const USE = `console.log(await ${SUPERVISOR}.withDatabase(async db => (await db.query('TABLE notes')).rowCount))`
const PAUSE_SECONDS = 40
/** In a namespace of its own, this limit holds for no other process. */
const NO_SHARED_MEMORY = 'echo 0 > /proc/sys/kernel/shmmni'
const withOwnSharedMemory =
  spawnSync('unshare', ['--ipc', 'sh', '-c', NO_SHARED_MEMORY]).status === 0
    ? {}
    : { skip: 'needs the right to run unshare --ipc' }

async function withKeptDatabase(t) {
  const here = project(t)
  // The server must still be up when the kept database is read after a run, however slow the machine is.
  here.env.PGTEST_LINGER_MS = '120000'
  const { stdout: url } = await script(
    `const db = await ${SUPERVISOR}.acquire()
    await db.query("SET synchronous_commit = on; INSERT INTO notes VALUES ('evidence')")
    await db.keep()
    await db.release()
    process.stdout.write(db.directUrl)`,
    here,
  )
  const contents = await dump(url)
  t.ok(contents.includes('notes: evidence'))
  const [data] = filesIn(here.cwd, /-v1\/data$/)
  return {
    here,
    data,
    admin: url.replace(/pgtest_\w+/, 'postgres'),
    postmaster: () => Number.parseInt(fs.readFileSync(join(data, 'postmaster.pid'), 'utf8'), 10),
    async killKeeper() {
      const [keeper] = keepersIn(here.cwd)
      process.kill(keeper, 'SIGKILL')
      await eventually(() => !isRunning(keeper))
    },
    async assertWhole(t, running = script(USE, here)) {
      t.match(await running, { status: 0, stdout: '0\n', complaints: /^$/ })
      // A server that starts again takes another port if some other socket has its old one.
      const { port } = JSON.parse(fs.readFileSync(join(data, '../login.json'), 'utf8'))
      t.strictSame(await dump(Object.assign(new URL(url), { port }).href), contents)
    },
  }
}

t.jobs = 2

t.test('a server that is paused for longer than a login may take is waited for', async t => {
  const { here, postmaster, killKeeper, assertWhole } = await withKeptDatabase(t)
  const pid = postmaster()
  await killKeeper()
  process.kill(pid, 'SIGSTOP')
  setTimeout(() => process.kill(pid, 'SIGCONT'), PAUSE_SECONDS * 1000)
  await assertWhole(t, script(USE, here))
  t.equal(postmaster(), pid)
})

t.test('a kept database outlives', async t => {
  const { here, data, admin, postmaster, killKeeper, assertWhole } = await withKeptDatabase(t)

  await t.test("the termination of the next keeper's first login", async t => {
    const pid = postmaster()
    const client = await clientAt(admin)
    // The delay keeps the login there for long enough to be found.
    await client.query('ALTER SYSTEM SET post_auth_delay = 1')
    await client.query('SELECT pg_reload_conf()')
    await killKeeper()
    const children = () => fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g)
    const before = children()
    const running = script(USE, here)
    process.kill(Number(await eventually(() => children().find(one => !before.includes(one)))), 'SIGTERM')
    await client.query('ALTER SYSTEM RESET post_auth_delay')
    await client.query('SELECT pg_reload_conf()')
    await client.end()
    await assertWhole(t, running)
    t.equal(postmaster(), pid)
  })

  await t.test('the killing of the server', async t => {
    const pid = postmaster()
    await killKeeper()
    process.kill(pid, 'SIGKILL')
    await eventually(() => !isRunning(pid))
    await assertWhole(t)
  })

  await t.test("a test that changes the superuser's password", async t => {
    await queryAt(admin, "ALTER ROLE postgres PASSWORD 'changed'")
    await killKeeper()
    await assertWhole(t)
  })

  await t.test('a start that fails for a passing reason', async t => {
    await stopKeepersIn(here.cwd)
    fs.chmodSync(data, 0o777)
    t.match(await script(USE, here), { status: 1, stderr: /invalid permissions.*data was left alone/s })
    fs.chmodSync(data, 0o700)
    await assertWhole(t)
  })
})

t.test('after files have been removed, the next run works and a kept database is whole', async t => {
  const { here, data, admin, assertWhole } = await withKeptDatabase(t)
  const folderOf = async name => {
    const [{ oid }] = await queryAt(admin, 'SELECT oid FROM pg_database WHERE datname ~ $1', [name])
    return join(data, 'base', String(oid))
  }
  const [template0, postgres, template] = await Promise.all(
    ['^template0', '^postgres', '^pgtest_template'].map(folderOf),
  )
  // These are the files of pg_class and pg_proc.
  const removeCatalogs = folder => {
    for (const file of ['1259', '1255']) fs.rmSync(join(folder, file))
  }
  const afterAnEdit = number => script(USE.replace('(body text)', `(body text, added_${number} int)`), here)

  await t.test("template0's while the server is up, which then stops", async t => {
    removeCatalogs(template0)
    await stopKeepersIn(here.cwd)
    await assertWhole(t, afterAnEdit(1))
  })

  await t.test("those of a template, and then template0's, while the server stays up", async t => {
    const inspecting = pgtest(['inspect'], here)
    t.teardown(() => inspecting.child.kill())
    await inspecting.printed(/stays up/)
    await pgtest(['clean'], here)
    removeCatalogs(template)
    await assertWhole(t)
    removeCatalogs(template0)
    await assertWhole(t, afterAnEdit(2))
  })

  await t.test('a built-in database, empty folders and configuration, while it is down', async t => {
    await stopKeepersIn(here.cwd)
    fs.rmSync(postgres, { recursive: true })
    await assertWhole(t)
    await stopKeepersIn(here.cwd)
    for (const entry of ['pg_notify', 'pg_replslot', 'pg_hba.conf'])
      fs.rmSync(join(data, entry), { recursive: true })
    await assertWhole(t)
  })
})

t.test('if the cache folder is deleted during a run, the next acquire recovers', async t => {
  const here = project(t)
  const { stdout, complaints } = await script(
    `const supervisor = ${SUPERVISOR}
    const postmaster = db => db.query("SELECT split_part(pg_read_file('postmaster.pid'), chr(10), 1) AS pid")
    console.log((await supervisor.withDatabase(postmaster)).rows[0].pid)
    await sleep(200)
    fs.rmSync('cache', { recursive: true, maxRetries: 5 })
    console.log(await supervisor.withDatabase(async db => (await db.query('TABLE notes')).rowCount))`,
    here,
  )
  const [first, rows] = stdout.split('\n')
  t.strictSame([rows, complaints], ['0', ''])
  await eventually(() => !isRunning(Number(first)))
})

t.test('a lack of shared memory is named, and not taken for a full disk', withOwnSharedMemory, async t => {
  const { cwd, env } = project(t)
  const shell = `${NO_SHARED_MEMORY} && exec "$0" "$1" list`
  const { stderr } = spawnSync('unshare', ['--ipc', 'sh', '-c', shell, process.execPath, CLI], {
    cwd,
    env: { ...env, PATH: process.env.PATH },
    encoding: 'utf8',
  })
  t.match(stderr, /run out of System V shared memory.*ipcs -m.*No space left on device/s)
  t.notMatch(stderr, 'Free some')
})

t.test('a full disk is named, with its place, and a run works once there is room', async t => {
  const here = project(t)
  const disk = folderWith(t)
  const mount = (...args) => spawnSync('mount', [...args, disk]).status === 0
  if (!mount('-t', 'tmpfs', '-o', 'size=4k,mode=755', 'tmpfs')) return t.skip('it cannot mount a small disk')
  here.env.PGTEST_CACHE_DIR = disk
  try {
    fs.writeFileSync(join(disk, 'filler'), 'x')
    for (const size of ['4k', '200k', '20m']) {
      mount('-o', `remount,size=${size}`)
      const { stderr } = await pgtest(['list'], here)
      t.match(stderr, new RegExp(`^pgtest: There is no space left for ${disk}.*PGTEST_CACHE_DIR`), size)
    }
    mount('-o', 'remount,size=400m')
    t.match(await script(USE, here), { status: 0, stdout: '0\n' })
  } finally {
    await stopKeepersIn(disk)
    spawnSync('umount', ['--lazy', disk])
  }
})
