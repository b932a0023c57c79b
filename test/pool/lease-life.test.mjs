// A lease ends once, and whatever goes wrong on the way is told to the right process.
import t from 'tap'
import { LeaseLife } from '../../dist/shared/link/lease-life.js'
import { ResetSchedule } from '../../dist/test-process/runners/reset-schedule.js'
import { eventually, folderWith, pgtest, script } from '../support/processes.mjs'
import { clientAt, column, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE notes (body text)'
/** A Supervisor whose pool no other test shares. */
const supervisorOf = (name, options = '') =>
  `new Supervisor({ migrator: migratorOf('${schema} -- ${name} ${process.pid}'), max: 1, ${options} })`

const reportIn = here =>
  eventually(async () => (await pgtest(['report'], here)).stdout.match(/^Report of.*/s)?.[0])

t.test('a lease moves only forwards, and a second ending gets the result of the first', async t => {
  const life = new LeaseLife('held')
  t.throws(() => life.moveTo('ended'), /cannot go from held to ended/)
  const endings = [life.end(async () => 'first'), life.end(async () => 'second')]
  t.throws(() => life.moveTo('draining'), /cannot go from ending to draining/)
  t.strictSame([await Promise.all(endings), life.state], [['first', 'first'], 'ended'])

  const failing = new LeaseLife('held')
  await t.rejects(failing.end(() => Promise.reject(new Error('no'))))
  await t.resolves(failing.ended, 'and one whose ending fails has ended too')
})

t.test('a file that exits while its lease is being ended has passed, and its database is reset', async t => {
  const here = { cwd: folderWith(t, { 'package.json': '{}' }) }
  // The checkpoint is a copy, whose drop makes the ending last until after the exit.
  await script(
    `const db = await ${supervisorOf('exit')}.acquire()
    await db.query('CREATE TABLE more ()')
    await db.checkpoint()
    await db.lease.end('finished')
    await sleep(10)
    process.exit()`,
    here,
  )
  const report = await reportIn(here)
  t.notMatch(report, /the test failed|the reset failed/)
  t.match(report, /resets: restore \(\d by scan\) +1 /)
})

t.test(
  "a parent's rows go with it, though an inner block ended first while a sibling was running",
  async t => {
    const db = await supervise(t, { schema }).acquire()
    const schedule = Object.assign(new ResetSchedule(db.lease), { retain: 'beforeAll' })
    const path = (...ids) =>
      ids.map((id, index) => ({ id, kind: index ? (/test/.test(id) ? 'test' : 'block') : 'file' }))
    for (const ids of [['file'], ['file', 'parent'], ['file', 'parent', 'inner']]) {
      await schedule.start(path(...ids))
      await db.query('INSERT INTO notes VALUES ($1)', [ids.at(-1)])
    }
    await schedule.startTest(path('file', 'parent', 'inner', 'inner test'), 'inner test')
    await schedule.startTest(path('file', 'sibling test'), 'sibling test')
    for (const id of ['inner test', 'inner', 'parent', 'sibling test']) await schedule.end(id)
    t.strictSame(await column(db, 'TABLE notes'), ['file'])
  },
)

t.test('the check behind the advice on retain leaves a transaction that a hook began alone', async t => {
  const db = await supervise(t, { schema }).acquire()
  const client = await clientAt(db.url)
  await client.query("BEGIN; INSERT INTO notes VALUES ('of the hook')")
  await new ResetSchedule(db.lease).startTest(
    [
      { kind: 'file', id: 1 },
      { kind: 'test', id: 2 },
    ],
    'reads',
  )
  t.equal(await value(client, 'TABLE notes'), 'of the hook')
  await client.end()
})

t.test('a reset function that throws during db.reset() is reported, as on release', async t => {
  const reset = `reset: async client => { if ((await client.query('TABLE notes')).rowCount) throw new Error('rows in the way') }`
  const { stdout, complaints } = await script(`
    const db = await ${supervisorOf('throws', reset)}.acquire()
    await db.query("INSERT INTO notes VALUES ('a')")
    await db.reset()
    console.log((await db.query('TABLE notes')).rowCount)`)
  t.equal(stdout, '0\n')
  t.match(complaints, /^pgtest: The reset function failed: rows in the way\s+The database was replaced\.\n$/)
})

t.test("the last holder's process is warned before its stray connection is ended, and lives on", async t => {
  const last = script(`
    const db = await ${supervisorOf('stray')}.acquire()
    await db.release()
    const stray = new (require('pg').Client)(db.directUrl)
    await stray.connect()
    console.log('connected')
    await new Promise(resolve => stray.on('end', resolve))
    console.log('lives on')`)
  await last.printed(/connected/)
  await script(`await ${supervisorOf('stray')}.withDatabase(() => {})`)
  t.has(await last, { status: 0, stdout: 'connected\nlives on\n' })
})

t.test('a process that dies while its tests wait for a database is let go of', async t => {
  const here = { cwd: folderWith(t, { 'package.json': '{}' }) }
  await script(
    `const supervisor = ${supervisorOf('dies')}
    const db = await supervisor.acquire()
    for (let count = 0; count < 3; count++) supervisor.acquire()
    await db.query('SELECT')
    process.kill(process.pid, 'SIGKILL')`,
    here,
  )
  // The report is written once the process has no lease or request left.
  t.match(await reportIn(here), /waits for a lease +1 /)
})
