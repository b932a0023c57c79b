import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { connect, createServer } from 'node:net'
import t from 'tap'
import { commandMigrator } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { folderWith, inOneRunOn, script } from '../support/processes.mjs'
import { countsLate, devDatabase } from './dev.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const resolve = name => JSON.stringify(createRequire(import.meta.url).resolve(name))

/** A migration tool. It loads `.env`, connects by the first of its arguments that is set, and runs `SQL`. */
const TOOL = `
  require(${resolve('dotenv')}).config({ quiet: true, override: Boolean(process.env.OVERRIDE) })
  const url = process.argv.slice(2).map(name => process.env[name]).find(Boolean)
  const client = new (require(${resolve('pg')}).Client)(url)
  client.connect().then(() => client.query(process.env.SQL ?? 'CREATE TABLE migrated ()')).then(() => client.end())`
const tool = (names, more = '') =>
  `pgtest.commandMigrator({ command: [process.execPath, 'tool.cjs', ...${JSON.stringify(names)}], files: 'tool.cjs', ${more} })`
const lease = migrator =>
  `const supervisor = new Supervisor({ migrator: ${migrator} })
   console.log(await supervisor.withDatabase(db => db.query('TABLE migrated')).then(() => 'migrated', error => error.message))
   await supervisor.close()`

function inProject(t, body, { env, files } = {}) {
  const cwd = folderWith(t, { 'package.json': '{}', 'tool.cjs': `// ${randomUUID()}${TOOL}`, ...files })
  return script(body, { cwd, env: { ...inOneRunOn(server), ...env } })
}

const templates = async () =>
  (await server.query("SELECT datname FROM pg_database WHERE datname ~ '^pgtest_template_' ORDER BY 1")).map(
    row => row.datname,
  )

t.test('a tool that prefers another name for the database migrates the template', async t => {
  const dev = await devDatabase(server)
  const before = await dev.dump()
  const setUps = {
    'in the environment': ['DIRECT_URL', { env: { DATABASE_URL: dev.url, DIRECT_URL: dev.url } }],
    'in .env': ['DIRECT_URL', { files: { '.env': `DATABASE_URL=${dev.url}\nDIRECT_URL=${dev.url}` } }],
    'with no DATABASE_URL': [
      'POSTGRES_URL_NON_POOLING',
      { files: { '.env': `POSTGRES_URL_NON_POOLING=${dev.url}` } },
    ],
    "under the project's own name": ['APP_DB', { env: { DATABASE_URL: dev.url, APP_DB: dev.url } }],
    'in a file that only the tool knows': [
      'DATABASE_URL_UNPOOLED',
      { files: { 'tool.cjs': `process.env.DATABASE_URL_UNPOOLED ??= '${dev.url}'${TOOL}` } },
    ],
  }
  for (const [name, [variable, options]] of Object.entries(setUps)) {
    const { stdout, stderr } = await inProject(t, lease(tool([variable, 'DATABASE_URL'])), options)
    t.equal(stdout, 'migrated\n', name)
    t.notMatch(stderr, 'WARNING')
  }
  t.strictSame(await dev.dump(), before)
})

t.test('an alias that names a different database is left, with a warning', async t => {
  const [dev, other] = [await devDatabase(server), await devDatabase(server)]
  const env = { DATABASE_URL: dev.url, DIRECT_URL: other.url }
  const warned = await inProject(t, lease(tool(['DATABASE_URL'])), { env })
  t.match(warned, {
    stdout: 'migrated',
    stderr: `WARNING: DIRECT_URL (from the environment) names "${other.name}"`,
  })

  const before = await other.dump()
  const mended = await inProject(t, lease(tool(['DIRECT_URL'], 'env: ({ url }) => ({ DIRECT_URL: url })')), {
    env,
  })
  t.equal(mended.stdout, 'migrated\n', 'the env option redirects it')
  t.notMatch(mended.stderr, 'WARNING')
  t.strictSame(await other.dump(), before)
})

t.test('a command that never connects to the template is an error, and nothing is cached', async t => {
  const dev = await devDatabase(server)
  const before = await templates()
  const options = { env: { OVERRIDE: '1' }, files: { '.env': `DATABASE_URL=${dev.url}` } }
  const { stdout } = await inProject(t, lease(tool(['DATABASE_URL'])), options)
  t.match(
    stdout,
    /succeeded, but never connected to pgtest_template_\w+, so it may have migrated your own.*env:/,
  )
  const idle = `pgtest.commandMigrator({ command: [process.execPath, '-p', '1', '${dev.url}'], files: 'tool.cjs' })`
  const second = await inProject(t, lease(`[migratorOf('CREATE TABLE migrated ()'), ${idle}]`))
  t.match(second.stdout, /postgres:\*\*\*@.*never connected/, 'also after another migrator')
  t.strictSame(await templates(), before)
})

t.test('a command that connects and changes nothing is no error', async t => {
  const migrators = `[migratorOf('CREATE TABLE migrated ()'), ${tool(['DATABASE_URL'])}]`
  t.equal((await inProject(t, lease(migrators), { env: { SQL: 'SELECT' } })).stdout, 'migrated\n')
})

t.test('nor is one that is run on a lease, whose gateway reuses a session', async t => {
  const body = `const db = await new Supervisor({ gateway: true }).acquire()
    for (const _ of [1, 2]) await ${tool(['DATABASE_URL'])}.migrate(db)`
  t.match(await inProject(t, body, { env: { SQL: 'SELECT' } }), { status: 0 })
})

t.test('the env option is part of the hash', async t => {
  const files = new URL(import.meta.url)
  const hash = env => commandMigrator({ command: ['tool'], files, env }).hash()
  const withMode = mode => target => ({ URL: target.url, MODE: mode })
  const hashes = await Promise.all([undefined, withMode('a'), withMode('b'), () => ({})].map(hash))
  t.equal(new Set(hashes).size, 4)
  t.equal(await hash(withMode('a')), hashes[1])
  t.throws(() => hash({ A: 'b' }), { code: 'INVALID_MIGRATIONS', message: /env must be a function/ })
  await t.rejects(
    hash(async () => ({})),
    /env must return an object/,
  )
  await t.rejects(
    hash(target => ({ A: target.config })),
    /env gave A a value that is not/,
  )
})

t.test("a custom migrator that uses the application's connection is reported", async t => {
  const dev = await devDatabase(server)
  const migrator = `{ hash: () => '${randomUUID()}', migrate() { require('node:child_process').execFileSync(process.execPath, ['tool.cjs', 'DATABASE_URL']) } }`
  const { stderr } = await inProject(t, lease(migrator), { env: { DATABASE_URL: dev.url } })
  t.match(
    stderr,
    new RegExp(`WARNING: the migrators created nothing in pgtest_template_.* "${dev.name}" on `),
  )
})

t.test("a migration that uses the application's own client is reported, and a bystander is not", async t => {
  const [dev, other] = [await devDatabase(server), await devDatabase(server)]
  const migrator = (url, before = '') => `await (async () => {
    const app = new (require(${resolve('pg')}).Pool)({ connectionString: '${url}', allowExitOnIdle: true })
    ${before}
    const migrate = target => target.query('CREATE TABLE migrated ()').then(() => app.query('SELECT'))
    return { hash: () => '${randomUUID()}', migrate }
  })()`
  const warningOf = async body => (await inProject(t, body, { env: { DATABASE_URL: dev.url } })).stderr

  t.match(await warningOf(lease(migrator(dev.url))), `a migration used your own database, "${dev.name}" on `)
  t.match(await warningOf(lease(migrator(other.url))), `a migration used another database, "${other.name}"`)
  t.match(
    await warningOf(lease(migrator(dev.url, "await app.query('SELECT')"))),
    `a migration used a connection that was already open, perhaps to "${dev.name}"`,
  )
  const bystander = `
    let start
    const started = new Promise(resolve => (start = resolve))
    const client = new (require(${resolve('pg')}).Client)('${dev.url}')
    const visited = started.then(() => client.connect()).then(() => client.end())
    ${lease(`{ hash: () => '${randomUUID()}', migrate: target => (start(), visited.then(() => target.query('CREATE TABLE migrated ()'))) }`)}`
  const { stdout, stderr } = await inProject(t, bystander, { env: { DATABASE_URL: dev.url } })
  t.equal(stdout, 'migrated\n')
  t.notMatch(stderr, 'WARNING')
})

const inSchema = migrator =>
  `console.log(await newTestSchema(undefined, { migrator: ${migrator} })
     .then(db => db.query('TABLE migrated').finally(() => db.release())).then(() => 'migrated', error => error.message))`

t.test('in a leased schema', async t => {
  const dev = await devDatabase(server)
  const before = await dev.dump()
  const env = { PGTEST_URL: dev.url, DATABASE_URL: dev.url, DIRECT_URL: dev.url }

  await t.test('a command is confined under every name', async t => {
    t.match(await inProject(t, inSchema(tool(['DIRECT_URL'])), { env }), {
      stdout: /^migrated/,
      stderr: /^$/,
    })
    t.strictSame(await dev.dump(), before)
  })

  await t.test("Prisma's URL names the schema, as Prisma wants", async t => {
    const files = { 'tool.cjs': "console.log(new URL(process.env.DIRECT_URL).searchParams.get('schema'))" }
    const { stdout } = await inProject(t, inSchema(tool(['prisma'])), { env, files })
    t.match(stdout, /created nothing in the schema (pgtest_\w+),.*Its output:\n\1\n/)
  })

  await t.test('a pooler that drops the search_path is refused', async t => {
    // Renaming the start-up parameter to a harmless one of the same length drops it, as such a pooler does.
    const pooler = createServer(client => {
      const backend = connect(server.port, '127.0.0.1')
      client.once('data', startUp => {
        backend.write(startUp.toString('latin1').replace('options\0', 'dropp.d\0'), 'latin1')
        client.pipe(backend).pipe(client)
      })
      for (const socket of [client, backend]) socket.on('error', () => {})
    }).listen(0, '127.0.0.1')
    await once(pooler, 'listening')
    t.teardown(() => void pooler.close())
    const PGTEST_URL = dev.url.replace(`:${server.port}/`, `:${pooler.address().port}/`)
    const { stdout } = await inProject(t, inSchema("migratorOf('CREATE TABLE migrated ()')"), {
      env: { PGTEST_URL },
    })
    t.match(stdout, /ignores the search_path/)
    t.strictSame(await dev.dump(), before)
  })

  await t.test('a migration that names another schema is reported', async t => {
    const sql =
      'CREATE TABLE migrated (); CREATE TABLE public.strayed (); ALTER TABLE public.precious ADD more int'
    const { stderr } = await inProject(t, inSchema(`migratorOf('${sql}')`), { env })
    t.match(stderr, `"${dev.name}" changed outside that schema: table public.precious, table public.strayed.`)
  })

  await t.test('and so is one that only writes rows there', { skip: await countsLate(server) }, async t => {
    const sql = 'CREATE TABLE migrated (); SET search_path = public; DELETE FROM precious'
    const { stderr } = await inProject(t, inSchema(`migratorOf('${sql}')`), { env })
    t.match(stderr, `"${dev.name}" changed outside that schema: table public.precious.`)
  })
})
