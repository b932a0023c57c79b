import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { CLI, folderWith, pgtest, ROOT, startNode } from '../support/processes.mjs'

const dist = name => JSON.stringify(join(ROOT, 'dist', name))

/** A workspace in a folder with an awkward name, where npx finds our command. */
function workspace(t, files) {
  const entries = Object.entries({
    '.git/HEAD': '',
    'package.json': '{ "workspaces": ["packages/*"] }',
    'packages/api/package.json': '{ "name": "api" }',
    'node_modules/.bin/pgtest-supervisor': `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"`,
    ...files,
  })
  const name = "it's $mine"
  const root = join(
    folderWith(t, Object.fromEntries(entries.map(([path, text]) => [join(name, path), text]))),
    name,
  )
  fs.chmodSync(join(root, 'node_modules/.bin/pgtest-supervisor'), 0o755)
  return { root: fs.realpathSync(root), api: join(fs.realpathSync(root), 'packages/api') }
}

/** Types a command into a new shell, in an unrelated folder. */
function type(command, variables) {
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, npm_config_offline: 'true', ...variables }
  return spawnSync('sh', ['-c', command], { cwd: '/', env, encoding: 'utf8' })
}

t.test('a .env.test that is not read is named, unless reading it would change nothing', async t => {
  const { root, api } = workspace(t, {
    '.env.test': 'PGTEST_VERIFY=1\nPGTEST_LOCALE=de',
    'packages/api/.env.test': 'PGTEST_MAX_DATABASES=2\nPGTEST_LOCALE=de',
    'packages/api/test/db.cjs': `const { Supervisor } = require(${dist('index.js')}); new Supervisor(); new Supervisor()`,
    'runner.cjs': "require('./packages/api/test/db.cjs')",
  })
  const warning = (file, name) =>
    new RegExp(`^pgtest: .*${file} is not read.* so its ${name} had no effect.*\n$`)
  const fromRoot = env => startNode(['runner.cjs'], { cwd: root, env })
  t.match((await fromRoot()).stderr, warning('api/\\.env\\.test', 'PGTEST_MAX_DATABASES'))
  t.match(
    (await startNode(['test/db.cjs'], { cwd: api })).stderr,
    warning('mine/\\.env\\.test', 'PGTEST_VERIFY'),
  )
  t.equal((await fromRoot({ PGTEST_MAX_DATABASES: '3' })).stderr, '')
})

t.test(
  "a kept database's commands work as printed, from any folder and without the tests' variables",
  async t => {
    const { root, api } = workspace(t, {
      'packages/api/.env.test': 'PGTEST_CACHE_DIR=cache',
      'packages/api/keep.cjs': `const supervisor = new (require(${dist('index.js')}).Supervisor)()
      supervisor.acquire().then(db => db.keep().then(() => console.log(db.name))).then(() => supervisor.close())`,
    })
    const env = { PGTEST_CACHE_DIR: '../other cache', PGTEST_SERVER_SETTINGS: "app.x='a;b'" }
    const { stdout: name, stderr } = await startNode(['keep.cjs'], { cwd: api, env })
    t.match(type(/run: (.* diff \w+)$/m.exec(stderr)[1]), { status: 0, stdout: name.trim() })
    const fromRoot = await pgtest(['inspect'], {
      cwd: root,
      env: { PGTEST_CACHE_DIR: 'packages/other cache' },
    })
    t.match(fromRoot.stdout, `embedded server of ${root}. In a workspace, each package has its own`)
    const [, clean] = /run: (.* clean \w+)$/m.exec(stderr)
    t.match(type(clean), { status: 0, stdout: name.trim() })
  },
)

t.test('a command never shows a password, and does not fall back on another server', async t => {
  const { api } = workspace(t)
  const commandWith = async (env, options) => {
    const code = `require(${dist('shared/config/invocation.js')}).commandFor(
      require(${dist('shared/config/settings.js')}).readSettings(${JSON.stringify(options)}), 'list')`
    return (await startNode(['-p', code], { cwd: api, env })).stdout
  }
  const url = 'postgres://me:s3cret@127.0.0.1:1/postgres'
  for (const command of [
    await commandWith({ PGTEST_URL: url }),
    await commandWith({}, { connection: url }),
  ]) {
    t.notMatch(command, 's3cret')
    t.match(type(command), { stdout: /^$/, stderr: /PGTEST_URL: set it as for the tests/ })
  }
  t.match(
    await commandWith({ PGTEST_URL: 'postgres://me@db/postgres' }),
    ' PGTEST_URL=postgres://me@db/postgres ',
  )
})
