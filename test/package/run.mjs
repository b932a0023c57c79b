// Installs the package outside the checkout in the ways that people do. It needs the registry, so it is not
// part of `npm test`: npm run test:package
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { delimiter, join } from 'node:path'
import t from 'tap'
import { linksIn } from '../docs/pages.mjs'
import { newestNode } from '../support/newest-node.mjs'
import { ACCOUNT } from '../support/private-server.mjs'
import { folderWith, project, ROOT, startNode } from '../support/processes.mjs'
import { tarballToTest } from '../support/tarball.mjs'

t.setTimeout(900_000)
const run = (cwd, program, ...args) =>
  String(execFileSync(program, args, { cwd, stdio: ['ignore', 'pipe', 'inherit'] }))
const tarball = tarballToTest()

const USE = `new Supervisor().acquire().then(db => db.query('SHOW server_version')).then(({ rows }) => console.log(rows[0].server_version))`
const FILES = {
  'use.mjs': `import { Supervisor } from 'pgtest-supervisor'\n${USE}`,
  'use.cjs': `const { Supervisor } = require('pgtest-supervisor')\n${USE}`,
  'bad-value.mjs': `import pg from 'pg'
    import { Supervisor, restore, rollback } from 'pgtest-supervisor'
    for (const reset of [restore(), rollback()]) {
      await new Supervisor({ reset }).withDatabase(async ({ pool }) => {
        const client = await pool.connect()
        for (const value of [{ n: 1n }, { toPostgres: () => null.text }]) {
          const error = await client.query('SELECT $1::json', [value]).catch(error => error)
          console.log(pool instanceof pg.Pool, error.name, (await client.query('SELECT')).rowCount)
        }
        client.release()
      })
    }`,
}
const WORKS = { status: 0, stdout: /^18\./, stderr: /^$/ }

function installed(t, ...command) {
  const here = project(t, FILES)
  run(here.cwd, ...command, '--silent')
  return here
}

t.test('from the tarball, ESM and CommonJS get a database and exit, and the command runs', async t => {
  const here = installed(t, 'npm', 'install', tarball)
  for (const file of ['use.mjs', 'use.cjs']) t.match(await startNode([file], here), WORKS, file)
  t.match(await startNode(['node_modules/.bin/pgtest', 'list'], here), { status: 0, stdout: /template/ })

  const links = linksIn(join(here.cwd, 'node_modules/pgtest-supervisor'))
  t.ok(links.length > 0)
  t.strictSame(
    links.filter(({ exists }) => !exists),
    [],
    'every link of the installed manual leads to a file that is shipped',
  )
})

t.test(
  "with the oldest pg that it allows, it shares the user's copy, and a bad value hangs nothing",
  async t => {
    const { dependencies } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'))
    const here = installed(t, 'npm', 'install', '--save-exact', `pg@${dependencies.pg.slice(1)}`, tarball)
    t.match(await startNode(['bad-value.mjs'], { ...here, timeout: 120_000 }), {
      status: 0,
      stdout: 'true TypeError 1\n'.repeat(4),
    })
  },
)

t.test('from a git URL', async t => {
  t.match(await startNode(['use.mjs'], installed(t, 'npm', 'install', `git+file://${ROOT}`)), WORKS)
})

t.test('by pnpm 10', async t => {
  const here = installed(t, 'npx', '--yes', 'pnpm@10', 'add', tarball)
  t.match(await startNode(['use.mjs'], here), WORKS)
})

/** Installs a package manager apart from the project. The result runs a command there with the manager on the PATH. */
function withManager(t, spec, here, { folders = [], env } = {}) {
  const tools = folderWith(t, { 'package.json': '{}' })
  run(tools, 'npm', 'install', '--silent', spec)
  const PATH = [...folders, join(tools, 'node_modules/.bin'), process.env.PATH].join(delimiter)
  // npm's own variables would tell our command that npm had started it.
  const inherited = Object.entries(process.env).filter(
    ([key]) => !/^(npm_(?!config_registry)|_?TAP|PGTEST_)/.test(key),
  )
  const options = { cwd: here.cwd, env: { ...Object.fromEntries(inherited), ...here.env, ...env, PATH } }
  return (...command) => {
    const { status, stdout, stderr } = spawnSync('env', ['-u', 'NODE_OPTIONS', ...command], options)
    t.equal(status, 0, command.join(' '), { output: `${stdout}${stderr}` })
    return String(stdout)
  }
}

/** A project as init finds it. Its one test prints the version of the server that it is given. */
const APPLICATION = {
  'package.json': JSON.stringify({ type: 'module', scripts: { test: 'node --test' } }),
  '.env': 'DATABASE_URL=postgres://nobody@127.0.0.1:1/dev',
  'migrations/1_notes.sql': 'CREATE TABLE notes (body text)',
  'test/notes.test.js': `import { test } from 'node:test'
    import pg from 'pg'
    test('has notes', async () => {
      const client = new pg.Client(process.env.DATABASE_URL)
      await client.connect()
      const { rows } = await client.query("SELECT count(*), current_setting('server_version') AS version FROM notes")
      console.log('PostgreSQL', rows[0].version)
      await client.end()
    })`,
}

t.test(
  "by pnpm 11, with the README's line, after which init settles every platform's install script",
  async t => {
    const here = project(t, APPLICATION)
    const shell = withManager(t, 'pnpm@11', here, { folders: [newestNode()] })
    const [line] = /pnpm add [^`\n]*pgtest-supervisor/.exec(fs.readFileSync(join(ROOT, 'README.md'), 'utf8'))
    shell('pnpm', 'add', 'pg')
    shell(...line.split(' ').map(word => (word === 'pgtest-supervisor' ? tarball : word)))
    shell('pnpm', 'exec', 'pgtest', 'init')
    const { optionalDependencies } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'))
    t.strictSame(
      JSON.parse(shell('pnpm', 'config', 'get', '--json', 'allowBuilds')),
      Object.fromEntries(Object.keys(optionalDependencies).map(name => [name, false])),
    )
    // As a teammate or CI would, in a new clone.
    fs.rmSync(join(here.cwd, 'node_modules'), { recursive: true })
    shell('pnpm', 'install', '--frozen-lockfile')
    t.match(shell('pnpm', 'test'), 'PostgreSQL 18.')
  },
)

t.test("by Yarn 4 with Plug'n'Play, the bundled PostgreSQL runs", async t => {
  const here = project(t, { ...APPLICATION, ...FILES, 'yarn.lock': '' })
  const env = {
    YARN_NPM_REGISTRY_SERVER: run(ROOT, 'npm', 'config', 'get', 'registry').trim(),
    YARN_GLOBAL_FOLDER: folderWith(t),
    YARN_ENABLE_TELEMETRY: 'false',
    YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
  }
  const shell = withManager(t, '@yarnpkg/cli-dist@4', here, { env })
  shell('yarn', 'add', 'pg', `pgtest-supervisor@file:${tarball}`)
  t.ok(fs.existsSync(join(here.cwd, '.pnp.cjs')) && !fs.existsSync(join(here.cwd, 'node_modules')))
  for (const file of ['use.mjs', 'use.cjs']) t.match(shell('yarn', 'node', file), /^18\./, file)
  shell('yarn', 'pgtest', 'init')
  t.match(shell('yarn', 'test'), 'PostgreSQL 18.')
})

t.test('with no install scripts, in a folder that only its owner may enter, creating no account', async t => {
  const here = installed(t, 'npm', 'install', '--ignore-scripts', tarball)
  const accounts = fs.readFileSync('/etc/passwd', 'utf8')
  fs.chmodSync(here.cwd, 0o700)
  t.match(await startNode(['use.mjs'], here), WORKS)
  t.equal(fs.readFileSync('/etc/passwd', 'utf8'), accounts)
})

t.test('as an ordinary user', async t => {
  const here = installed(t, 'npm', 'install', '--ignore-scripts', tarball)
  if (ACCOUNT.uid) fs.chownSync(here.cwd, ACCOUNT.uid, ACCOUNT.gid)
  t.match(await startNode(['use.mjs'], { ...here, ...ACCOUNT }), WORKS)
})

t.test("without optional packages it uses the system's PostgreSQL, or says what to install", async t => {
  const { status, stdout, stderr } = await startNode(
    ['use.mjs'],
    installed(t, 'npm', 'install', '--omit=optional', tarball),
  )
  if (status === 0) t.match(stdout, /^\d+\./)
  else t.match(stderr, 'npm install --include=optional')
})
