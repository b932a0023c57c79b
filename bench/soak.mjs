// npm run soak [-- TESTS]: eight processes run tests on an embedded server of their own, while they and the keeper
// are killed and their backends terminated at random. It fails on a dirty lease, a hang, a crash or anything left over,
// and if a database that was kept at the start is not whole at the end.
import assert from 'node:assert'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { dump } from '../test/safety/dev.mjs'
import {
  eventually,
  filesIn,
  isRunning,
  keepersIn,
  pgtest,
  script,
  startNode,
} from '../test/support/processes.mjs'
import { clientAt, column } from '../test/support/sql.mjs'

const TESTS = Number(process.argv[2] ?? 20_000)
const WORKERS = 8
const HANG_MS = 60_000
const WORKER = fileURLToPath(new URL('support/soak-worker.mjs', import.meta.url))

const cache = fs.mkdtempSync(join(tmpdir(), 'pgtest-soak-'))
const options = { env: { PGTEST_CACHE_DIR: cache } }
const counts = { alone: 0, dirty: 0, killed: 0, keepersKilled: 0, terminated: 0, crashed: 0, hung: 0 }
const workers = new Set()
const finished = () => counts.alone + counts.dirty >= TESTS
const anyOf = items => items[Math.floor(Math.random() * items.length)]

async function lane() {
  while (!finished()) {
    const worker = startNode([WORKER], options)
    const watchdog = setTimeout(() => ++counts.hung && worker.child.kill('SIGKILL'), HANG_MS)
    workers.add(worker.child)
    createInterface(worker.child.stdout).on('line', outcome => {
      watchdog.refresh()
      counts[outcome] = (counts[outcome] ?? 0) + 1
      if (finished()) worker.child.stdin.on('error', () => {}).end()
    })
    const { status, signal, stderr } = await worker
    clearTimeout(watchdog)
    workers.delete(worker.child)
    if (status !== 0 && !signal) counts.crashed++
    process.stderr.write(stderr)
  }
}

const { stdout: keptUrl } = await script(
  `const db = await new Supervisor().acquire()
  await db.query('CREATE TABLE evidence AS SELECT generate_series(1, 1000)')
  await db.keep()
  await db.release()
  process.stdout.write(db.directUrl)`,
  options,
)
const keptContents = await dump(keptUrl)

const started = performance.now()
const lanes = Promise.all(Array.from({ length: WORKERS }, lane))
await eventually(() => counts.alone > 0)
const login = JSON.parse(fs.readFileSync(filesIn(cache, /login\.json$/)[0]))
const admin = await clientAt({ ...login, host: '127.0.0.1', user: 'postgres', database: 'postgres' })
const [postmaster] = await column(admin, "SELECT split_part(pg_read_file('postmaster.pid'), chr(10), 1)::int")
const OTHERS = "FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"

while (!finished()) {
  await sleep(Math.random() * 2000)
  const [keeper] = Math.random() < 0.1 ? keepersIn(cache) : []
  if (keeper) counts.keepersKilled += Number(process.kill(keeper, 'SIGKILL'))
  else if (Math.random() < 0.3) counts.killed += Number(anyOf([...workers])?.kill('SIGKILL') ?? 0)
  else
    counts.terminated += (
      await column(
        admin,
        `SELECT pg_terminate_backend(pid) FROM (SELECT pid ${OTHERS} ORDER BY random() LIMIT 1) victim`,
      )
    ).length
}
await lanes
const seconds = Math.round((performance.now() - started) / 1000)

assert.equal((await pgtest(['clean'], options)).status, 0)
assert.ok(keptContents.includes('evidence: 1000'))
assert.deepEqual(await dump(keptUrl), keptContents)
assert.equal((await pgtest(['clean', '--kept'], options)).status, 0)
const databases = await column(
  admin,
  "SELECT concat_ws(' ', datname, datconnlimit, shobj_description(oid, 'pg_database')) FROM pg_database WHERE datname ~ '^pgtest_(?!template_)'",
)
// The keeper has one of its own until it stops.
const connections = Math.max(0, (await column(admin, `SELECT pid ${OTHERS}`)).length - 1)
await admin.end()
await eventually(() => keepersIn(cache).length === 0 && !isRunning(postmaster), 15_000)
for (const log of filesIn(cache, /keepers.*\.log$/)) process.stderr.write(fs.readFileSync(log))
fs.rmSync(cache, { recursive: true })

console.log({ seconds, ...counts, leftDatabases: databases.length, leftConnections: connections })
assert.deepEqual([counts.dirty, counts.hung, counts.crashed, databases, connections], [0, 0, 0, [], 0])
