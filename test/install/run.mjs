// Tests `pgtest install` with the real package managers, and runs the examples that need it. It downloads from
// conda-forge, needs micromamba on the PATH, and leaves the user's own cache of builds alone.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:http'
import { delimiter, join } from 'node:path'
import t from 'tap'
import { buildsOf, projectWithCache, withVariables } from '../support/installations.mjs'
import { eventually, folderWith, pgtest, ROOT, script, startNode } from '../support/processes.mjs'

t.setTimeout(30 * 60_000)
const SLOW = { timeout: 10 * 60_000 }

const install = (words, here) => pgtest(['install', ...words.split(' ')], here)

/** Runs an example whose only word about its server is its postgres option. */
async function passes(t, example, here) {
  const { status, stdout } = await startNode([join(ROOT, 'examples', example)], here)
  t.equal(status, 0, example, { stdout })
}

t.test('two installs at once leave one build, on which the pgvector example passes', SLOW, async t => {
  const here = projectWithCache(t)
  // For root, the server runs as another account, which such a mask would shut out.
  const umask = process.umask(0o077)
  const installs = [install('18 vector', here), install('18 vector', here)]
  process.umask(umask)
  const [first, second] = await Promise.all(installs)
  t.match(first, {
    status: 0,
    stdout: /^PostgreSQL 18 with vector is installed in /,
    stderr: /fetching.*pgvector/s,
  })
  t.match(second, { status: 0, stdout: first.stdout })
  t.equal(buildsOf(here).length, 1)
  t.match(await install('vector citext', here), { status: 0, stderr: /^$/ }, 'a third fetches nothing')

  await passes(t, 'pgvector/search.test.mjs', here)
  await passes(t, 'pgvector/search.test.mjs', withVariables(here, { PGTEST_VERIFY: '1' }))
  const { stdout } = await script(
    `await new Supervisor({ postgres: '18 vector' }).withDatabase(async db => {
      const { rows } = await db.query("SELECT (timestamptz '2020-07-01 12:00Z' AT TIME ZONE 'Asia/Tokyo')::text AS at")
      console.log(rows[0].at)
    })`,
    here,
  )
  t.equal(stdout, '2020-07-01 21:00:00\n', 'the build finds its time zones')
})

t.test('after an interrupted install, the next one works, and the PostGIS example passes', SLOW, async t => {
  const here = projectWithCache(t)
  const halfway = async () => {
    const before = buildsOf(here)
    const running = pgtest(['install', '16', 'postgis'], { ...here, detached: true })
    const isBegun = folder => !before.includes(folder) && fs.existsSync(join(folder, 'env/lib'))
    await eventually(() => buildsOf(here).some(isBegun), SLOW.timeout)
    return { running, pid: running.child.pid }
  }
  const stopped = await halfway()
  process.kill(stopped.pid, 'SIGTERM')
  t.match(await stopped.running, { status: 143, stderr: /interrupted/ })
  t.same(buildsOf(here), [])

  const killed = await halfway()
  process.kill(-killed.pid, 'SIGKILL')
  await killed.running
  const [remains] = buildsOf(here)
  t.match(
    (await pgtest(['doctor'], here)).stdout,
    /^(?!.*fetched by).*first of these/s,
    'its remains do not count',
  )

  const lastWeek = new Date(Date.now() - 7 * 86_400_000)
  fs.utimesSync(remains, lastWeek, lastWeek)
  t.match(await install('16 postgis', here), { status: 0 })
  t.notOk(fs.existsSync(remains), 'and are removed once they are old')
  await passes(t, 'postgis/places.test.mjs', here)
})

/** A PATH on which this is the only package manager. */
function pathWith(t, manager) {
  const folder = folderWith(t)
  const link = (path, name) => fs.symlinkSync(path, join(folder, name))
  for (const name of ['env', 'sh', 'bash', ...(manager === 'micromamba' ? [manager] : [])]) {
    link(
      process.env.PATH.split(delimiter)
        .map(bin => join(bin, name))
        .find(fs.existsSync),
      name,
    )
  }
  if (manager === 'micromamba') return folder
  const prefix = join(folder, 'manager')
  const channel = ['--override-channels', '--channel', 'conda-forge']
  execFileSync('micromamba', ['create', '--yes', '--quiet', '--prefix', prefix, ...channel, manager], {
    stdio: 'pipe',
  })
  link(join(prefix, 'bin', manager), manager)
  return folder
}

/** The variables that send every download to a proxy which refuses it. */
async function offline(t) {
  const proxy = createServer().on('connect', (_, socket) =>
    socket.on('error', () => {}).end('HTTP/1.1 403 No\r\n\r\n'),
  )
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close())
  const url = `http://127.0.0.1:${proxy.address().port}`
  return { https_proxy: url, HTTPS_PROXY: url, no_proxy: '', NO_PROXY: '' }
}

// mamba is not tried. It is given the same arguments as micromamba.
for (const manager of ['micromamba', 'pixi', 'conda']) {
  t.test(`${manager} installs, and its failure says whether the build exists`, SLOW, async t => {
    const here = withVariables(projectWithCache(t), { PATH: pathWith(t, manager) })
    t.match(await install('97 vector', here), {
      status: 1,
      stderr: /conda-forge has no PostgreSQL 97 with vector for this platform/,
    })
    t.match(await install('17 vector', withVariables(here, await offline(t))), {
      status: 1,
      stderr: /nothing was installed\. Check its output above, and that conda-forge can be reached/,
    })
    const prefix = { micromamba: 'MAMBA', conda: 'CONDA' }[manager]
    if (prefix) {
      t.match(await install('17 vector', withVariables(here, { [`${prefix}_OFFLINE`]: 'true' })), {
        status: 1,
        stderr: `${manager} is in offline mode, so nothing was installed. Run this command again with ${prefix}_OFFLINE=false`,
      })
    }
    t.same(buildsOf(here), [])

    // Links would lead into the downloads, which are removed.
    const linking = withVariables(here, prefix && { [`${prefix}_ALWAYS_SOFTLINK`]: 'true' })
    t.match(await install('17 vector', linking), {
      status: 0,
      stderr: new RegExp(`conda-forge, with ${manager}\n`),
    })
    const { stdout } = await script(
      `await new Supervisor({ migrator: migratorOf('CREATE EXTENSION vector') }).withDatabase(async db => {
        console.log((await db.query('SHOW server_version')).rows[0].server_version)
      })`,
      withVariables(here, { PGTEST_POSTGRES: '17 vector' }),
    )
    t.match(stdout, /^17\./)
  })
}
