// One guard stands between the developer's database and every migration, test, thread and Node child.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { folderWith, inOneRunOn, pgtest, ROOT, script, scriptArgs, startNode } from '../support/processes.mjs'
import { devDatabase } from './dev.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const dev = await devDatabase(server)
const devDump = await dev.dump()
t.afterEach(async () => assert.deepEqual(await dev.dump(), devDump, "the developer's database has changed"))

const resolve = name => JSON.stringify(createRequire(import.meta.url).resolve(name))
const PACKAGE = resolve('../../dist/index.js')
const REFUSED = `A connection to "${dev.name}" on 127.0.0.1:${server.port} was refused`
const WIPE = 'DROP TABLE IF EXISTS precious; CREATE TABLE IF NOT EXISTS migrated ()'

const FILES = {
  'package.json': '{}',
  'settings.json': JSON.stringify({ url: dev.url }),
  // It takes its address from a settings file, and swallows any error.
  'stray.cjs': `const client = new (require(${resolve('pg')}).Client)(require('./settings.json').url).on('error', () => {})
    module.exports = client.connect().then(() => client.query('${WIPE}')).catch(() => {}).finally(() => client.end())`,
  'by-parts.cjs': `require(${resolve('dotenv')}).config({ quiet: true })
    const { DB_HOST: host, DB_PORT: port, DB_USER: user, DB_PASSWORD: password, DB_NAME: database } = process.env
    const client = new (require(${resolve('pg')}).Client)({ host, port, user, password, database })
    client.connect().then(() => client.query('${WIPE}')).finally(() => client.end())`,
}
const { hostname, port, password } = new URL(dev.url)
const BY_PARTS = {
  '.env': `DB_HOST=${hostname}\nDB_PORT=${port}\nDB_USER=postgres\nDB_PASSWORD=${password}\nDB_NAME=${dev.name}`,
}
const ENV = `db => ({ ...db.env, DB_HOST: db.env.PGHOST, DB_PORT: db.env.PGPORT, DB_USER: db.env.PGUSER,
  DB_PASSWORD: db.env.PGPASSWORD, DB_NAME: db.name })`

const command = file =>
  `require(${PACKAGE}).commandMigrator({ command: [process.execPath, '${file}', '${randomUUID()}'], files: '${file}' })`
const projectOf = (t, files) => ({
  cwd: folderWith(t, { ...FILES, ...files }),
  env: inOneRunOn(server),
})
const outcomeOf = work => `await ${work}.then(() => 'passed', error => \`\${error.code}: \${error.message}\`)`
const MIGRATED = `.then(db => db.query('TABLE migrated'))`

/** The ways to run `stray.cjs`. Their references to Node's modules are taken before any guard begins. */
const STARTERS = `
  const { exec, execFileSync, execSync, fork, spawn } = require('node:child_process')
  const { SHARE_ENV, Worker } = require('node:worker_threads')
  const ended = child => require('node:events').once(child, 'exit')
  const node = process.execPath, path = require('node:path').resolve('stray.cjs'), quoted = JSON.stringify(path)
  const url = require('node:url').pathToFileURL(path)
  const starters = {
    'a thread': () => ended(new Worker(path)),
    'a thread with shared variables': () => ended(new Worker(path, { env: SHARE_ENV })),
    'a thread with no variables or flags': () => ended(new Worker(url, { env: {}, execArgv: [] })),
    'a thread that evaluates code': () => ended(new Worker(\`require(\${quoted})\`, { eval: true })),
    'a thread from a data URL': () => ended(new Worker(new URL(\`data:text/javascript,import "\${url}"\`))),
    "a thread's thread": () => ended(new Worker(\`new (require('node:worker_threads').Worker)(\${quoted})\`, { eval: true })),
    fork: () => ended(fork(path, { execArgv: [] })),
    execFileSync: () => execFileSync(node, [path]),
    'a shell': () => ended(exec(\`"\${node}" stray.cjs\`)),
    'a synchronous shell': () => execSync(\`"\${node}" stray.cjs\`),
    'a child with its own NODE_OPTIONS': () => ended(spawn(node, [path], { env: { NODE_OPTIONS: '--no-warnings' } })),
    "a child's child": () => execFileSync(node, ['-e', \`require('node:child_process').execFileSync(process.execPath, [\${quoted}])\`]),
    "a child's thread": () => execFileSync(node, ['-e', \`new (require('node:worker_threads').Worker)(\${quoted})\`]),
  }`

t.test("a migration command gets the application's own variables", async t => {
  const here = projectOf(t, BY_PARTS)
  const supervisor = more => `new Supervisor({ migrator: ${command('by-parts.cjs')}, ${more} })`
  const calls = {
    'from the Supervisor': `${supervisor(`env: ${ENV}`)}.acquire()`,
    "from a runner's function": `pgtest.globalDatabase(${supervisor('')}, { env: ${ENV} })`,
    'from newTestDatabase': `newTestDatabase(undefined, { migrator: ${command('by-parts.cjs')}, env: ${ENV} })`,
  }
  for (const [name, call] of Object.entries(calls)) {
    const ran = await script(`console.log(${outcomeOf(call + MIGRATED)})`, here)
    t.match(ran, { stdout: 'passed\n', complaints: /^$/ }, name)
  }
})

t.test('an env option that spreads process.env does not undo the redirection of an alias', async t => {
  const tool = `const client = new (require(${resolve('pg')}).Client)(process.env.DIRECT_URL)
    client.connect().then(() => client.query('${WIPE}')).finally(() => client.end())`
  const { cwd, env } = projectOf(t, { 'tool.cjs': tool })
  const supervisor = `new Supervisor({ migrator: ${command('tool.cjs')}, env: db => ({ ...process.env, ...db.env }) })`
  const here = { cwd, env: { ...env, DATABASE_URL: dev.url, DIRECT_URL: dev.url } }
  t.equal(
    (await script(`console.log(${outcomeOf(`${supervisor}.acquire()${MIGRATED}`)})`, here)).stdout,
    'passed\n',
  )
})

t.test("the Supervisor's env reaches a global client and exec, and a runner's own wins", async t => {
  const supervisor = `new (require(${PACKAGE}).Supervisor)({ env: db => ({ APP_DB: db.name }) })`
  const here = projectOf(t, { 'db.cjs': `exports.supervisor = ${supervisor}` })
  const print = 'console.log(process.env.APP_DB, process.env.OTHER_DB)'
  const global = options => script(`await pgtest.globalDatabase(${supervisor}, ${options}); ${print}`, here)
  t.match((await global('{}')).stdout, /^pgtest_\w+ undefined\n/)
  t.match((await global('{ env: db => ({ OTHER_DB: db.name }) }')).stdout, /^undefined pgtest_\w+\n/)
  const executed = await pgtest(['exec', '--supervisor=db.cjs', '--', process.execPath, '-e', print], here)
  t.match(executed.stdout, /^pgtest_\w+ undefined\n/)
})

t.test("a change to the Supervisor's env builds a command's template again", async t => {
  const tool = `const client = new (require(${resolve('pg')}).Client)()
    client.connect().then(() => client.query(\`CREATE VIEW mode AS SELECT '\${process.env.MODE}' AS mode\`)).finally(() => client.end())`
  const body = `const migrator = ${command('tool.cjs')}
    for (const MODE of ['a', 'b']) {
      const db = await new Supervisor({ migrator, env: db => ({ ...db.env, MODE }) }).acquire()
      console.log((await db.query('TABLE mode')).rows[0].mode)
    }`
  t.equal((await script(body, projectOf(t, { 'tool.cjs': tool }))).stdout, 'a\nb\n')
})

t.test("under 'refuse', a migration cannot reach another database", async t => {
  const here = projectOf(t, BY_PARTS)

  await t.test('as a command, whichever option asks for that, and nothing is cached', async t => {
    const body = `const migrator = ${command('stray.cjs')}
      console.log(${outcomeOf(`new Supervisor({ migrator, otherDatabases: 'refuse' }).ready()`)})
      console.log(${outcomeOf(`pgtest.globalDatabase(new Supervisor({ migrator }), { otherDatabases: 'refuse' })`)})`
    const { stdout } = await script(body, here)
    t.equal(stdout.split(`OTHER_DATABASE: ${REFUSED}`).length, 3, stdout)
    t.match(stdout, 'It was opened at stray.cjs:2.')
  })

  await t.test('by a variable that was not declared, which the refusal names', async t => {
    const refusing = `new Supervisor({ migrator: ${command('by-parts.cjs')}, otherDatabases: 'refuse' }).ready()`
    const { stdout } = await script(`console.log(${outcomeOf(refusing)})`, here)
    t.match(stdout, /DB_NAME \(from \.env\) still names that database[\s\S]*DB_NAME: db\.name/)
  })

  await t.test('in its own process, a thread or a child', async t => {
    const body = `${STARTERS}
      starters.itself = () => require(path)
      for (const [name, start] of Object.entries(starters)) {
        const migrator = { hash: () => '${randomUUID()}' + name, migrate: async () => void (await start()) }
        console.log(name, ${outcomeOf(`new Supervisor({ migrator, otherDatabases: 'refuse' }).ready()`)})
      }`
    const { stdout, stderr } = await script(body, here)
    t.equal(stdout.split(REFUSED).length - 1, 14, stdout + stderr)
  })

  await t.test("or drop it from its server's maintenance database", async t => {
    const files = {
      'drop.cjs': `const client = new (require(${resolve('pg')}).Client)('${server.url}')
        client.connect().then(() => client.query('DROP DATABASE ${dev.name}')).finally(() => client.end())`,
    }
    const { cwd } = projectOf(t, files)
    const refusing = `new Supervisor({ migrator: ${command('drop.cjs')}, otherDatabases: 'refuse' }).ready()`
    const env = { PGTEST_CACHE_DIR: join(cwd, 'cache') }
    t.match(
      (await script(`console.log(${outcomeOf(refusing)})`, { cwd, env })).stdout,
      /"postgres" on \S+ was refused/,
    )
  })
})

t.test("under 'refuse', a test's threads and children cannot either, and the test fails", async t => {
  const body = `${STARTERS}
    const db = await pgtest.globalDatabase(new Supervisor({ otherDatabases: 'refuse' }))
    for (const [name, start] of Object.entries(starters)) {
      await start()
      console.log(name, ${outcomeOf('db.reset()')})
    }
    console.log('the next test', ${outcomeOf('db.reset()')})`
  const here = projectOf(t)
  const { stdout, stderr, status } = await script(body, here)
  t.equal(stdout.split(REFUSED).length - 1, 13, stdout + stderr)
  t.match(stdout, /the next test passed\n$/)
  t.equal(status, 0)

  // A copy, since Node would follow a link to the real path.
  const installed = join(here.cwd, 'a "quoted" path with spaces')
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(ROOT, name), join(installed, name), { recursive: true })
  fs.symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'))
  const fromThere = await startNode(scriptArgs(body, join(installed, 'dist/index.js')), here)
  t.equal(fromThere.stdout, stdout, 'also when the package is in a path with spaces')
})

t.test("under 'refuse', exec fails though its command has swallowed the refusal", async t => {
  const here = projectOf(t, {
    'db.cjs': `exports.supervisor = new (require(${PACKAGE}).Supervisor)({ otherDatabases: 'refuse' })`,
  })
  const ran = await pgtest(['exec', '--supervisor=db.cjs', '--', process.execPath, 'stray.cjs'], here)
  t.match(ran, { status: 1, stderr: REFUSED })
})

t.test("a connection that 'warn' let through is refused once 'refuse' is asked for", async t => {
  const body = `const client = new (require(${resolve('pg')}).Client)('${dev.url}').on('error', () => {})
    const supervisor = new Supervisor({ migrator: { hash: () => '${randomUUID()}', migrate: () => client.connect() } })
    await supervisor.ready()
    await pgtest.globalDatabase(supervisor, { otherDatabases: 'refuse' })
    console.log(${outcomeOf(`client.query('${WIPE}')`)})`
  t.match(await script(body, projectOf(t)), { status: 1, stdout: REFUSED })
})

t.test("under 'warn', a child's use of another database is reported", async t => {
  const other = await devDatabase(server)
  const here = projectOf(t, { 'settings.json': JSON.stringify({ url: other.url }) })
  const body = `await pgtest.globalDatabase(new Supervisor()).then(async db => {
    require('node:child_process').execFileSync(process.execPath, ['stray.cjs'])
    await db.reset()
  })`
  t.match(await script(body, here), { status: 0, stderr: `These tests are connected to "${other.name}"` })
})

t.test('a guarded child or thread is otherwise as it would have been', async t => {
  const self = `'use strict'; const { isMainThread, parentPort, workerData } = require('node:worker_threads')
    const facts = JSON.stringify([process.env.NODE_OPTIONS, process.env.PGTEST_GUARD, process.argv.slice(1), process.execArgv,
      require.main === module, workerData, (function () { return this === undefined })(), globalThis.preloaded])
    isMainThread ? console.log(facts) : parentPort.postMessage(facts)`
  const main = `const { Supervisor, globalDatabase } = require(${PACKAGE})
    const { Worker } = require('node:worker_threads')
    const permission = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission'
    const said = async worker => (await require('node:events').once(worker, 'message'))[0]
    const child = env => require('node:child_process').execFileSync(process.execPath, ['self.cjs', 'a'], { env }).toString()
    const facts = async () => [
      require('node:child_process').spawnSync(process.execPath, [permission, '-p', '1']).stdout.toString(),
      child(), child({ NODE_OPTIONS: '--require "./own preload.cjs"  --no-warnings' }),
      await said(new Worker('./self.cjs', { argv: ['a'], workerData: 1 })),
      await said(new Worker('./self.mjs', { argv: ['a'] })),
      await said(new Worker(${JSON.stringify(self)}, { eval: true })),
    ]
    facts().then(async before => {
      await globalDatabase(new Supervisor({ otherDatabases: 'refuse' }))
      console.log(JSON.stringify([before, await facts()]))
    })`
  const files = {
    'main.cjs': main,
    'self.cjs': self,
    'self.mjs': "import './self.cjs'",
    'own preload.cjs': 'globalThis.preloaded = true',
  }
  const { stdout, stderr } = await startNode(['main.cjs'], projectOf(t, files))
  const [before, guarded] = JSON.parse(stdout || stderr)
  t.equal(before[0], '1\n')
  t.match(before[2], /own preload.*true\]/)
  t.strictSame(guarded, before)
})

t.test('a refusal names the line that connected, and the cause that fits', async t => {
  const pool = config =>
    `const { Pool } = require(${resolve('pg')})\nconst pool = new Pool(${config})\nmodule.exports = () => pool.query('SELECT')`
  const { cwd } = projectOf(t, {
    'literal.cjs': pool(`{ connectionString: '${dev.url}' }`),
    'settings.cjs': pool(`{ connectionString: require('./settings.json').url }`),
    'early.cjs': pool('{ connectionString: process.env.DATABASE_URL }'),
    'created.cjs': pool(`{ database: ['made', 'here'].join('_') }`),
  })
  const refusalOf = async (file, env) => {
    const body = `const connect = require('./${file}')
      const db = await pgtest.globalDatabase(new Supervisor(), { otherDatabases: 'refuse' })
      if ('${file}' === 'created.cjs') await db.query('CREATE DATABASE made_here')
      console.log(${outcomeOf('connect()')})`
    return (await script(body, { cwd, env: { PGTEST_CACHE_DIR: join(cwd, 'cache'), ...env } })).stdout
  }
  const env = { DATABASE_URL: dev.url }
  const literal = await refusalOf('literal.cjs', env)
  t.match(literal, /opened at literal\.cjs:3\.\nIts address is written out at literal\.cjs:2\./)
  t.notMatch(literal, /before the set-up|env option/)
  t.match(await refusalOf('settings.cjs'), /opened at settings\.cjs:3\.\nNo variable names that database/)
  t.match(
    await refusalOf('early.cjs', env),
    /opened at early\.cjs:3\.\nA client that is made before the set-up/,
  )
  const created = await refusalOf('created.cjs', env)
  t.match(created, /"made_here" .*\n.*created\.cjs:3\.\n.* a test has probably created it/)
  t.notMatch(created, /before the set-up|env option/)
})

t.test('guards that overlap share one hook, and leave none behind', async t => {
  const body = `const { prototype } = require('node:net').Socket
    const original = prototype.write
    const during = new Set()
    for (let round = 0; round < 3; round++) {
      during.clear()
      let arrive, waiting = 4
      const together = new Promise(resolve => (arrive = () => --waiting || resolve()))
      const migrate = ms => async () => { during.add(prototype.write); arrive(); await together; await sleep(ms) }
      const leases = await Promise.all([0, 30, 10, 20].map(ms => newTestSchema(undefined, { migrator: { hash: () => '', migrate: migrate(ms) } })))
      await Promise.all(leases.map(db => db.release()))
      console.log(during.size, during.has(original), prototype.write === original)
    }`
  t.equal((await script(body, projectOf(t))).stdout, '1 false true\n'.repeat(3))
})

t.test('bad values of the two options are named', async t => {
  const { Supervisor } = await import('../../dist/index.js')
  t.throws(() => new Supervisor({ env: { A: 'b' } }), /The env option must be a function/)
  t.throws(() => new Supervisor({ otherDatabases: 'refused' }), /must be one of warn, refuse, allow/)
})
