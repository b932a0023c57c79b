// What Windows does differently: starting and killing processes, launchers, paths, and files that are open.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { commandMigrator } from 'pgtest-supervisor'
import { addNote, newSupervisor } from './db.mjs'

assert.equal(process.platform, 'win32')
const CACHE = resolve('cache é')
process.env.PGTEST_CACHE_DIR = CACHE

const chosen = new RegExp(process.argv[2] ?? '')
const check = (name, body) => chosen.test(name) && test(name, { timeout: 20 * 60_000 }, body)

/** Types a command into cmd.exe, and returns what it printed. */
async function type(command, { status = 0, ...options } = {}) {
  const child = spawn(command, { shell: true, stdio: ['ignore', 'pipe', 'pipe'], ...options })
  const [stdout, stderr, [exit]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'exit'),
  ])
  assert.equal(exit, status, `${command} exited with ${exit}:\n${stdout}${stderr}`)
  return stdout + stderr
}

/** Another process, once it holds a database. */
async function holder(t, options) {
  const child = spawn(process.execPath, ['hold.mjs'], { stdio: ['pipe', 'pipe', 'inherit'], ...options })
  const exited = once(child, 'exit')
  t.after(() => child.kill())
  for await (const line of createInterface(child.stdout)) return { child, exited, ...JSON.parse(line) }
  throw new Error('hold.mjs got no database')
}

function supervisorFor(t, options) {
  const supervisor = newSupervisor(options)
  t.after(() => supervisor.close())
  return supervisor
}

async function eventually(ask) {
  for (const deadline = Date.now() + 120_000; !(await ask()); await sleep(200)) {
    assert.ok(Date.now() < deadline, `never came true: ${ask}`)
  }
}

const connects = url => {
  const client = new pg.Client(url).on('error', () => {})
  return client.connect().then(
    () => client.end().then(() => true),
    () => false,
  )
}

const userFolder = join(CACHE, 'pgtest-user')
const inFolders = (parent, pattern) =>
  fs.readdirSync(parent, { withFileTypes: true }).flatMap(entry => {
    const folder = join(parent, entry.name)
    const names = entry.isDirectory() ? fs.readdirSync(folder) : []
    return names.filter(name => pattern.test(name)).map(name => join(folder, name))
  })
const keepers = () =>
  inFolders(join(userFolder, 'keepers'), /^keeper\.\d+\.json$/).map(
    file => JSON.parse(fs.readFileSync(file)).pid,
  )

check('two processes that start together share a keeper, and get different databases', async t => {
  const both = await Promise.all([holder(t), holder(t)])
  const [a, b] = both
  assert.deepEqual([a.id, b.id], [1, 1])
  assert.notEqual(a.name, b.name)
  assert.equal(new URL(a.url).port, new URL(b.url).port)
  assert.equal(keepers().length, 1)
  for (const { child, exited } of both) {
    child.stdin.end()
    assert.deepEqual(await exited, [0, null])
  }
})

check('a process whose drive letter is in lower case finds the same server', async t => {
  const usual = await holder(t)
  const lower = await holder(t, { cwd: process.cwd().replace(/^\w:/, drive => drive.toLowerCase()) })
  assert.equal(lower.server, usual.server)
})

check('the examples pass', async t => {
  // Under Wine, a process may take longer to start than an unused server stays up.
  await holder(t)
  assert.match(await type('node examples\\run.mjs'), /^ok .* by a command/m)
})

check('a client of the gateway lives through a reset, and is refused after its lease', async t => {
  const db = await supervisorFor(t).acquire()
  const { url } = db
  assert.notEqual(new URL(url).port, new URL(db.directUrl).port)
  const client = new pg.Client(url)
  await client.connect()
  assert.equal(await addNote(client), 1)
  await db.reset()
  assert.equal(await addNote(client), 1)
  await client.end()
  await db.release()
  assert.equal(await connects(url), false)
})

check("a killed client's lease ends, and the next is clean", async t => {
  const { child, exited, url } = await holder(t)
  assert.equal(await connects(url), true)
  child.kill('SIGKILL')
  await exited
  await eventually(async () => !(await connects(url)))
  assert.equal(await supervisorFor(t).withDatabase(addNote), 1)
})

check('after a killed keeper, the next process gets a clean database', async t => {
  const first = await holder(t)
  process.kill(keepers()[0])
  first.child.kill()
  assert.equal((await holder(t)).id, 1)
})

check('commandMigrator runs a .cmd launcher with its arguments intact, and shows its failure', async t => {
  const through = (...words) =>
    supervisorFor(t, {
      migrator: commandMigrator({ command: ['migration-tool', ...words], files: ['tool'] }),
    })
  const words = ['two words', 'a&b', 'C:\\folder']
  const { rows } = await through(...words).withDatabase(db => db.query('TABLE arguments'))
  assert.deepEqual(rows, [{ words }])
  await assert.rejects(through('--fail').acquire(), { code: 'MIGRATION_FAILED', message: /asked to fail/ })
})

check('pgtest run starts npm, reports, and exits as its command did', async t => {
  await holder(t)
  const pgtest = 'node_modules\\.bin\\pgtest.cmd'
  const output = await type(`${pgtest} run -- npm test`, { env: { ...process.env, PGTEST_REPORT: '1' } })
  assert.match(output, /pass 2/)
  assert.match(output, /waits for a lease +2 /)
  await type(`${pgtest} run -- node -e "process.exit(7)"`, { status: 7 })
})

check("a kept database outlasts the server, and its notice's commands work as printed", async () => {
  const notice = await type('node keep.mjs')
  const [, name] = /kept (\w+)/.exec(notice)
  const elsewhere = { cwd: '\\', env: { ...process.env, PGTEST_CACHE_DIR: undefined } }
  // New settings restart the server.
  const env = { ...process.env, PGTEST_SERVER_SETTINGS: 'work_mem=5MB' }
  await type('node one.mjs', { env })
  assert.match(await type(/run: (.* diff \w+)/.exec(notice)[1], elsewhere), /notes/)
  assert.match(await type(/run: (.* clean \w+)/.exec(notice)[1], elsewhere), new RegExp(name))
})

test('the keeper then stops the server cleanly, and has logged no fault', async () => {
  await eventually(() => fs.readdirSync(join(userFolder, 'keepers')).every(name => name.endsWith('.log')))
  assert.equal(inFolders(userFolder, /^sealed\.json$/).length, 1)
  const logs = fs.readdirSync(join(userFolder, 'keepers'))
  for (const name of logs) assert.equal(fs.readFileSync(join(userFolder, 'keepers', name), 'utf8'), '')
})
