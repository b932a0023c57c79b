import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { inspect } from 'node:util'
import t from 'tap'
import { commandMigrator, Supervisor } from '../../dist/index.js'

const blank = new Supervisor()
const files = new URL(import.meta.url)
const node = (source, options) =>
  commandMigrator({ command: [process.execPath, '-e', source], files, ...options })

t.test('a tool in node_modules/.bin migrates the template, with its arguments as given', async t => {
  const root = t.testdir({
    app: { 'schema.sql': 'create table args (v text)' },
    node_modules: {
      '.bin': {
        'project-tool': `#!/usr/bin/env node
          const { readFileSync } = require('node:fs')
          const client = new (require('pg').Client)(process.env.DATABASE_URL)
          client.connect().then(async () => {
            await client.query(readFileSync('schema.sql', 'utf8'))
            await client.query('insert into args values ($1), ($2)', [process.argv[2], readFileSync(0, 'utf8')])
            await client.end()
          })`,
      },
    },
  })
  chmodSync(join(root, 'node_modules/.bin/project-tool'), 0o755)
  const command = ['project-tool', '$HOME; *']
  const supervisor = new Supervisor({
    migrator: commandMigrator({ command, files: ['*.sql'], cwd: join(root, 'app') }),
  })
  const { rows } = await supervisor.withDatabase(db => db.query('select v from args'))
  await supervisor.close()
  t.strictSame(rows, [{ v: '$HOME; *' }, { v: '' }], 'no shell read the argument, and stdin was empty')
})

t.test("the target's variables win over inherited ones", async t => {
  const db = await blank.acquire(t)
  const inherited = { PGDATABASE: 'app_dev', PGSERVICE: 'other', TOOL_FLAG: 'kept' }
  Object.assign(process.env, inherited)
  const outcome = node(`const { env } = process
    console.log(env.PGDATABASE, env.PGSERVICE, env.TOOL_FLAG); process.exit(1)`).migrate(db)
  for (const name of Object.keys(inherited)) delete process.env[name]
  await t.rejects(outcome, { message: new RegExp(`\n${db.name} undefined kept$`) })
})

t.test("a failure shows the end of the tool's output, without the password", async t => {
  const password = 'p@ss/w"rd%'
  const url = `postgres://me:${encodeURIComponent(password)}@localhost/db`
  const { config } = await blank.acquire(t)
  const target = { url, adminUrl: url, config, env: { DATABASE_URL: url, PGPASSWORD: password } }
  const error = await node(`const { DATABASE_URL, PGPASSWORD } = process.env
    console.log('noise\\n'.repeat(100_000) + DATABASE_URL)
    console.error(PGPASSWORD, JSON.stringify(PGPASSWORD))
    process.exitCode = 3`)
    .migrate(target)
    .catch(error => error)
  t.equal(error.code, 'MIGRATION_FAILED')
  t.match(error.message, /exited with status 3\. Its output:\n\[earlier output left out\]\nnoise\n/)
  t.match(error.message, /postgres:\/\/me:\*\*\*@localhost\/db\n\*\*\* "\*\*\*"$/)
  t.notMatch(inspect(error, { maxStringLength: null }), /rd%/)
})

t.test('a grandchild that keeps the output open does not hold up the migration', async t => {
  const cwd = t.testdir()
  const migrator = node(
    `const child = require('node:child_process')
      .spawn(process.execPath, ['-e', 'setTimeout(() => {}, 300_000)'], { stdio: 'inherit' })
    require('node:fs').writeFileSync('pid', String(child.pid))
    child.unref()
    const client = new (require(${JSON.stringify(createRequire(import.meta.url).resolve('pg'))}).Client)()
    client.connect().then(() => client.query('create table migrated ()')).then(() => client.end())`,
    { cwd },
  )
  await migrator.migrate(await blank.acquire(t))
  t.ok(process.kill(Number(readFileSync(join(cwd, 'pid'), 'utf8'))), 'it was still running')
})

t.test('a command that cannot start or finish says why', async t => {
  const db = await blank.acquire(t)
  const cases = [
    [commandMigrator({ command: ['no-such-tool up'], files }), /"no-such-tool up" was not found.*separate/],
    [node('', { cwd: 'no-such-folder' }), /no-such-folder, which is not a folder/],
    [node('process.kill(process.pid, 9)'), /was ended by SIGKILL/],
    [node('setInterval(() => {}, 1000)', { timeoutMs: 50 }), /stopped after 50 ms.*raise timeoutMs/],
  ]
  for (const [migrator, message] of cases) {
    await t.rejects(migrator.migrate(db), { code: 'MIGRATION_FAILED', message })
  }
})

t.test('bad options are reported together, at once', async t => {
  const code = 'INVALID_MIGRATIONS'
  t.throws(() => commandMigrator(), { code, message: /command must be.*files must name/ })
  t.throws(() => commandMigrator({ command: 'tool up', files }), { code, message: /a list of strings/ })
  t.throws(() => commandMigrator({ command: ['a', 1], files }), { code, message: /a list of strings/ })
  t.throws(() => node('', { timeoutMs: 0, cdw: '.' }), { code, message: /timeoutMs must.*cdw is not/ })
})

t.test('the hash covers the command and the files', async t => {
  const cwd = t.testdir({ 'schema.sql': 'one' })
  const hash = (...command) => commandMigrator({ command, files: ['*.sql'], cwd }).hash()
  const original = await hash('tool', 'up')
  t.equal(await hash('tool', 'up'), original)
  t.not(await hash('tool up'), original)
  writeFileSync(join(cwd, 'schema.sql'), 'two')
  t.not(await hash('tool', 'up'), original)
})
