import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import {
  eventually,
  filesIn,
  isRunning,
  keepersIn,
  pgtest,
  project,
  script,
  stopKeepersIn,
} from '../support/processes.mjs'
import { queryAt } from '../support/sql.mjs'

const REPORT = `
  const migrate = target => { fs.appendFileSync('migrations', 'x'); return target.query('CREATE TABLE a (pid int)') }
  const supervisor = new Supervisor({ migrator: { hash: () => 'a', migrate } })
  const db = await supervisor.acquire()
  await db.query('INSERT INTO a VALUES ($1)', [process.pid])
  const { rows } = await db.query(\`SELECT (SELECT count(*)::int FROM a, pg_sleep(0.1)) AS rows, system_identifier AS cluster,
    split_part(pg_read_file('postmaster.pid'), chr(10), 1)::int AS pid FROM pg_control_system()\`)
  console.log(JSON.stringify({ ...rows[0], name: db.name, url: db.directUrl, port: Number(new URL(db.directUrl).port) }))`

async function report(options, then = 'await db.release()') {
  const { stdout, stderr } = await script(`${REPORT}; ${then}`, options)
  if (!stdout) throw new Error(stderr)
  return { ...JSON.parse(stdout), stderr }
}
const migrations = ({ cwd }) => fs.readFileSync(join(cwd, 'migrations'), 'utf8').length
const dataOf = ({ cwd }) => filesIn(cwd, /-v1\/data$/)[0]

t.test('one project, from a cold start to a damaged directory', async t => {
  const here = project(t)
  const eight = await Promise.all(Array.from({ length: 8 }, () => report(here)))
  const [first] = eight

  await t.test('eight processes at once share one server and one migration, and no database', async t => {
    t.same(new Set(eight.map(({ pid, rows }) => `${pid}:${rows}`)), new Set([`${first.pid}:1`]))
    t.equal(migrations(here), 1)
    const next = await report(here)
    t.ok(
      eight.some(({ name }) => name === next.name),
      'a later file reuses a database',
    )
    t.same([next.rows, next.stderr], [1, ''])
  })

  await t.test('it is private: loopback, a password, and a directory that others cannot read', async t => {
    const url = new URL(first.url)
    t.same(
      await queryAt({ connectionString: first.url.replace(first.name, 'postgres') }, 'SHOW listen_addresses'),
      [{ listen_addresses: '127.0.0.1' }],
    )
    await t.rejects(queryAt(`postgres://postgres:wrong@${url.host}/postgres`, 'SELECT 1'), { code: '28P01' })
    for (const path of [dataOf(here), ...filesIn(here.cwd, /(login|keeper\.\d+)\.json$/)]) {
      t.equal(fs.statSync(path).mode & 0o077, 0, path)
    }
  })

  await t.test(
    'it stops by itself after its last client is killed, and the next run reuses its work',
    async t => {
      const killed = await report(here, "process.kill(process.pid, 'SIGKILL')")
      await eventually(() => !isRunning(killed.pid) && keepersIn(here.cwd).length === 0)
      const { stdout } = await pgtest(['list', '--json'], here)
      t.same(
        JSON.parse(stdout).map(({ state }) => state),
        ['template'],
      )
      t.match(await report(here), { cluster: first.cluster, port: first.port, rows: 1 })
      t.equal(migrations(here), 1)
    },
  )

  await t.test('a kept database can be reached after the run, and brought back later', async t => {
    const { stderr } = await report(here, 'await db.keep()')
    const [, url] = /psql '([^']*)'.*15 minutes.*npx pgtest-supervisor inspect/s.exec(stderr)
    await eventually(
      async () =>
        (
          await queryAt(
            url,
            "SELECT FROM pg_stat_activity WHERE query LIKE '%starts_with%' AND state = 'idle'",
          )
        ).length > 0,
    )
    t.equal((await queryAt(url, 'TABLE a')).length, 1, 'after the keeper has tidied up')
    await stopKeepersIn(here.cwd)
    await t.rejects(queryAt(url, 'TABLE a'), { code: 'ECONNREFUSED' })

    const inspect = pgtest(['inspect'], here)
    const [, again] = await inspect.printed(/psql '(.*)'/)
    t.equal((await queryAt(again, 'TABLE a')).length, 1)
    inspect.child.kill('SIGINT')
    t.match(await inspect, { status: 0 })
    await pgtest(['clean', '--kept'], here)
  })

  await t.test('a taken port is no obstacle', async t => {
    await stopKeepersIn(here.cwd)
    const squatter = createServer(socket => socket.destroy()).listen(first.port, '127.0.0.1')
    await once(squatter, 'listening')
    const { port, cluster } = await report(here)
    squatter.close()
    t.same([port === first.port, cluster], [false, first.cluster])
  })

  await t.test('a server whose keeper was killed is adopted', async t => {
    const { pid } = await report(here)
    const [keeper] = keepersIn(here.cwd)
    process.kill(keeper, 'SIGKILL')
    await eventually(() => !isRunning(keeper))
    t.match(await report(here), { pid, rows: 1 })
    await stopKeepersIn(here.cwd)
    await eventually(() => !isRunning(pid))
  })

  await t.test('a directory that has had a file changed is discarded', async t => {
    fs.truncateSync(join(dataOf(here), 'base/1/1259'))
    t.not((await report(here)).cluster, first.cluster)
    t.equal(migrations(here), 2)
  })

  await t.test('if the server is killed, a live Supervisor starts another', async t => {
    const { stdout } = await script(
      `${REPORT}
      await db.release()
      process.kill(rows[0].pid, 'SIGQUIT')
      while (fs.existsSync(${JSON.stringify(join(dataOf(here), 'postmaster.pid'))})) await sleep(20)
      console.log(await supervisor.withDatabase(async db => (await db.query('TABLE a')).rowCount))`,
      here,
    )
    t.match(stdout, /\n0\n$/)
  })

  await t.test("a migration's bare CREATE ROLE can run again, and clean --all drops the role", async t => {
    const withRole = n =>
      script(`await new Supervisor({ migrator: migratorOf('CREATE ROLE app; SELECT ${n}') }).ready()`, here)
    t.match(await withRole(1), { status: 0 })
    t.match(await withRole(2), { status: 0 })
    t.match(await pgtest(['clean', '--all'], here), { status: 0, stdout: /dropped the role app/ })
    t.match(await withRole(2), { status: 0 })
  })
})

t.test(
  'it starts in a foreign locale under a long, private temp path with a space, apart from other projects',
  async t => {
    const { cwd } = project(t)
    const TMPDIR = join(cwd, `my temp ${'x'.repeat(120)}`)
    fs.mkdirSync(TMPDIR, { mode: 0o700 })
    const env = {
      TMPDIR,
      LANG: 'de_DE.ISO-8859-1',
      LC_ALL: 'xx_XX.missing',
      TZ: 'Asia/Tokyo',
      PGPORT: '1',
      PGOPTIONS: '-c x',
      PGSSLMODE: 'require',
    }
    const { stdout, stderr } = await script(
      `const db = await new Supervisor().acquire()
    const { rows } = await db.query(\`SELECT current_setting('server_encoding') AS encoding, lower('É'),
      (SELECT string_agg(c, '' ORDER BY c) FROM unnest('{é,a,B,_}'::text[]) c) AS sorted, current_setting('TimeZone') AS zone,
      (SELECT count(*)::int FROM pg_database) AS databases\`)
    console.log(JSON.stringify(rows))`,
      { cwd, env },
    )
    // On a busy machine, the build is slow enough to be announced.
    t.match(stderr, /^(pgtest: building the template \w+\n)?$/)
    t.same(JSON.parse(stdout), [{ encoding: 'UTF8', lower: 'é', sorted: 'B_aé', zone: 'UTC', databases: 5 }])
  },
)

t.test('a cache directory that another user could have written is refused', async t => {
  const here = project(t)
  const ours = join(here.env.PGTEST_CACHE_DIR, `pgtest-${process.getuid()}`)
  fs.mkdirSync(ours, { recursive: true })
  for (const folder of [here.env.PGTEST_CACHE_DIR, ours]) {
    fs.chmodSync(folder, 0o777)
    t.match(await pgtest(['list'], here), { status: 1, stderr: `written to ${folder},` })
    fs.chmodSync(folder, 0o755)
  }
})

t.test('a PGTEST_BIN_DIR that is empty, or whose programs fail, is named in the error', async t => {
  const failing = '#!/bin/sh\necho "libssl is missing" >&2; exit 127'
  const here = project(t, {
    'bin/initdb': failing,
    'bin/pg_ctl': failing,
    'bin/postgres': failing,
    'empty/x': '',
  })
  for (const name of fs.readdirSync(join(here.cwd, 'bin'))) fs.chmodSync(join(here.cwd, 'bin', name), 0o755)
  const using = PGTEST_BIN_DIR => pgtest(['list'], { ...here, env: { ...here.env, PGTEST_BIN_DIR } })
  t.match(await using('empty'), {
    status: 1,
    stderr: /PGTEST_BIN_DIR is .*empty, which does not hold initdb/,
  })
  t.match(await using('bin'), {
    status: 1,
    stderr: /initdb .* failed: exit status 127.*PGTEST_BIN_DIR.*libssl is missing/s,
  })
})
