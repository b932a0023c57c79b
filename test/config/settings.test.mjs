import fs from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { readSettings } from '../../dist/shared/config/settings.js'
import { folderWith, ROOT } from '../support/processes.mjs'

const folder = folderWith(t, { 'package.json': '{}', 'sub/x': '' })
const original = { ...process.env }

/** The settings that these files, variables and options give, with the server as a plain address. */
async function settingsFrom({ files = {}, env = {}, options, cwd = folder }) {
  for (const name of ['.env', '.env.test']) fs.rmSync(join(folder, name), { force: true, recursive: true })
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(join(folder, name), content)
  process.env = { ...env }
  process.chdir(cwd)
  try {
    const settings = readSettings(options)
    t.same(process.env, env, 'the environment is unchanged')
    return { ...settings, ...(await settings.server.address?.()) }
  } finally {
    process.env = original
    process.chdir(ROOT)
  }
}

t.test('options win over the environment, which wins over .env.test, then .env', async t => {
  const files = {
    '.env': 'PGTEST_MAX_DATABASES=1\nPGTEST_PORT=1\nPGTEST_USER=one\nPGTEST_HOST=one',
    '.env.test': 'PGTEST_MAX_DATABASES=2\nPGTEST_PORT=2\nPGTEST_USER=two',
  }
  const env = { PGTEST_MAX_DATABASES: '3', PGTEST_PORT: '3' }
  const expected = { max: 4, port: 3, user: 'two', host: 'one' }
  t.match(await settingsFrom({ files, env, options: { max: 4 } }), expected)
  t.match(
    await settingsFrom({ files, env, options: { max: 4 }, cwd: join(folder, 'sub') }),
    expected,
    'from a subfolder',
  )
})

t.test(
  'DATABASE_URL and PG* never choose the server; one part of ours does, and overrides the URL',
  async t => {
    const theirs = { DATABASE_URL: 'postgres://prod/app', PGHOST: 'prod', PGUSER: 'admin', PGPASSWORD: 'x' }
    t.match(await settingsFrom({ env: theirs }), { server: { kind: 'embedded' } })
    t.has(await settingsFrom({ env: { ...theirs, PGTEST_PORT: '7' } }), {
      host: 'localhost',
      port: 7,
      user: userInfo().username,
      password: undefined,
      database: 'postgres',
    })
    t.has(await settingsFrom({ env: { PGTEST_URL: 'postgresql://a:b%40@c:1/d', PGTEST_DATABASE: 'e' } }), {
      user: 'a',
      password: 'b@',
      host: 'c',
      port: 1,
      database: 'e',
    })
    t.match(await settingsFrom({ files: { '.env': 'PGTEST_HOST=x' }, env: { PGTEST_HOST: '' } }), {
      server: { kind: 'embedded' },
    })
  },
)

t.test("a file's parts do not redirect the environment's URL, but may supply its password", async t => {
  const files = { '.env': 'PGTEST_HOST=elsewhere\nPGTEST_PASSWORD=filed' }
  t.has(await settingsFrom({ files, env: { PGTEST_URL: 'postgres://u:p@db' } }), {
    host: 'db',
    password: 'p',
  })
  t.has(await settingsFrom({ files, env: { PGTEST_URL: 'postgres://u@db' } }), {
    host: 'db',
    password: 'filed',
  })
})

t.test("booleans are read as people write them, under go-pgtest's name too", async t => {
  for (const [word, keepFailed] of Object.entries({
    1: true,
    TRUE: true,
    yes: true,
    ' On ': true,
    0: false,
    off: false,
    No: false,
  })) {
    t.has(await settingsFrom({ env: { PG_TEST_KEEP_DATABASES_FOR_FAILED: word } }), { keepFailed })
  }
  const both = { PG_TEST_KEEP_DATABASES_FOR_FAILED: '1', PGTEST_KEEP_DATABASES_FOR_FAILED: '0' }
  t.has(await settingsFrom({ env: both }), { keepFailed: false })
})

t.test('a .env file means the same however it was saved', async t => {
  const clean = 'PGTEST_HOST=db\nPGTEST_PASSWORD="sé #1"\n'
  for (const [how, content] of Object.entries({
    clean,
    'byte-order mark': `\ufeff${clean}`,
    'UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le'),
    'UTF-16, big-endian': Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
    CRLF: clean.replaceAll('\n', '\r\n'),
    CR: clean.replaceAll('\n', '\r'),
    'no final newline': clean.trim(),
    'export, spaces, quotes and comments': `# PGTEST_HOST=old\n  export PGTEST_HOST = db  # ours\nOTHER=1\nPGTEST_PASSWORD='sé #1' # secret`,
  })) {
    t.has(
      await settingsFrom({ files: { '.env': content, '.env.test': '' } }),
      { host: 'db', password: 'sé #1' },
      how,
    )
  }
  const theirs = Buffer.from('NAME=caf\xe9', 'latin1')
  t.match(
    await settingsFrom({ files: { '.env': theirs } }),
    { server: { kind: 'embedded' } },
    'one with nothing of ours',
  )
})

t.test('a line that would be misread is an error naming its file, never another server', async t => {
  for (const [content, cause] of [
    ['PGTEST_URL postgres://u:s3cret@db', /cannot be read/],
    ['set PGTEST_HOST=db', /cannot be read/],
    ['$env:PGTEST_HOST="db"', /cannot be read/],
    ['A="open\nPGTEST_HOST=db\nB=x"', /close every quote/],
    ['PGTEST_PASSWORD=s3cret#1', /start a comment/],
    ['PGTEST_PASSWORD="s3cret', /not closed/],
    ['PGTEST_HOST=“db”', /typographic/],
    ['PGTEST_URL=$' + '{DATABASE_URL}', /nothing is expanded/],
    ['pgtest_url=postgres://db', /Did you mean PGTEST_URL/],
    [Buffer.from('PGTEST_PASSWORD=s3cret\xe9', 'latin1'), /UTF-8/],
  ]) {
    const { message } = await settingsFrom({ files: { '.env': content } }).catch(error => error)
    t.match(message, cause, String(content))
    t.match(message, join(folder, '.env'))
    t.notMatch(message, 's3cret')
  }
})

t.test('every problem is reported at once, with its source and a suggestion', async t => {
  const { code, message } = await settingsFrom({
    env: {
      PGTEST_PORT: 'abc',
      PGTEST_ULR: 'x',
      PGTEST_PASS: 'x',
      PGTEST_KEEP: '1',
      PGTEST_VERIFY: 'maybe',
      PGTEST_SOMEBODY_ELSES: '1',
    },
    options: {
      keepfailed: true,
      max: 1001,
      leaks: 'wran',
      migrator: 'migrations',
      role: { name: 'x', attributes: ['CREATEDB; DROP'] },
    },
  }).catch(error => error)
  t.equal(code, 'INVALID_CONFIG')
  for (const part of [
    'PGTEST_PORT (from the environment) must be a whole number',
    'Did you mean PGTEST_URL?',
    'Did you mean PGTEST_PASSWORD?',
    'Did you mean PGTEST_KEEP_DATABASES_FOR_FAILED?',
    'PGTEST_VERIFY (from the environment) must be true or false',
    'Did you mean "keepFailed"?',
    'max option must be a whole number from 1 to 1000',
    'Did you mean "warn"?',
    "such as sqlMigrations('migrations')",
    'A role attribute must be one of',
  ]) {
    t.match(message, part)
  }
  t.notMatch(message, 'SOMEBODY_ELSES')
})

t.test('a malformed URL is refused without being quoted', async t => {
  for (const connection of [
    'mysql://u:s3cret@db',
    'postgres://u:s3cret/x@db/app',
    'postgres://u:s3cret#x@db',
    'postgres://u:s3cret@db:port/x',
    'postgres://u:1?s3cret=@db',
  ]) {
    const error = await settingsFrom({ options: { connection } }).catch(error => error)
    t.equal(error.code, 'INVALID_CONFIG', connection)
    t.notMatch(error.stack, 's3cret')
  }
  t.throws(() => new Supervisor({ reset: 'truncate' }), { code: 'INVALID_CONFIG' })
})

t.test('PGTEST_SERVER_SETTINGS is read as people write it', async t => {
  const settingsIn = async line => (await settingsFrom({ files: { '.env': line } })).server.settings
  const expected = { shared_preload_libraries: 'a,b', wal_level: 'logical' }
  for (const value of [
    'wal_level=logical; shared_preload_libraries=a,b',
    `" shared_preload_libraries = 'a,b' ;; WAL_LEVEL = logical ; "`,
    '"wal_level=logical\\nshared_preload_libraries=a,b"',
  ]) {
    t.equal(
      JSON.stringify(await settingsIn(`PGTEST_SERVER_SETTINGS=${value}`)),
      JSON.stringify(expected),
      value,
    )
  }
  t.strictSame(await settingsIn("PGTEST_SERVER_SETTINGS=app.a='x; it''s'; app.b="), {
    'app.a': "x; it's",
    'app.b': '',
  })
})

t.test('a server setting that is malformed, or would break a promise, is refused by name', async t => {
  for (const [PGTEST_SERVER_SETTINGS, message] of [
    ['wal_level=logical; Listen_Addresses=*', /cannot set listen_addresses, because .* 127.0.0.1 only/],
    ['port=5432', /cannot set port/],
    ['hba_file=/tmp/trust', /cannot set hba_file/],
    ['include=/tmp/more.conf', /cannot set include/],
    ['-c wal_level=logical', /has "-c wal_level=logical", which is not name=value/],
    ["app.a='open; b=1", /which is not name=value/],
    ['jit=on; JIT=off', /sets jit twice/],
  ]) {
    await t.rejects(settingsFrom({ env: { PGTEST_SERVER_SETTINGS } }), { code: 'INVALID_CONFIG', message })
  }
})

t.test('a locale is a language tag', async t => {
  t.has(await settingsFrom({ env: { PGTEST_LOCALE: 'en_US' } }), { locale: 'en-US' })
  t.has(await settingsFrom({ options: { locale: 'und-u-kn-true' } }), { locale: 'und-u-kn-true' })
  for (const [locale, message] of [
    ['en_US.UTF-8', /Did you mean "en-US"\?/],
    ['C.UTF-8', /Leave it out/],
    ['english', /must be an ICU locale/],
    ["en'; --", /must be an ICU locale/],
    [true, /must be an ICU locale/],
  ]) {
    await t.rejects(settingsFrom({ options: { locale } }), { code: 'INVALID_CONFIG', message })
  }
})

t.test('.env.example explains every variable, and chooses nothing when copied', async t => {
  const example = fs.readFileSync(join(ROOT, '.env.example'), 'utf8')
  t.match(await settingsFrom({ files: { '.env': example } }), {
    server: { kind: 'embedded' },
    keepFailed: false,
  })
  const settings = await settingsFrom({ files: { '.env': example.replaceAll('# PGTEST_', 'PGTEST_') } })
  t.match(settings, { server: { kind: 'external' }, keepFailed: true, verify: true, report: true, max: 4 })
})
