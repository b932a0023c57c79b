import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { delimiter, join } from 'node:path'
import t from 'tap'
import { newTestDatabase, newTestSchema, Supervisor } from '../../dist/index.js'
import { bundledDirectory } from '../../dist/shared/embedded/binaries.js'
import { installationAt } from '../../dist/shared/embedded/installations.js'
import {
  buildsFolderOf,
  buildsOf,
  layOut,
  projectWithCache,
  withVariables,
} from '../support/installations.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { CLI, folderWith, pgtest, ROOT, script, startNode } from '../support/processes.mjs'
import { withExtension } from '../support/requirements.mjs'
import { supervise } from '../support/supervise.mjs'

const postgis = withExtension('postgis')
const CHOOSER = JSON.stringify(join(ROOT, 'dist/shared/embedded/choose-postgres.js'))

/** The bin folder that is chosen, or the error's message. */
async function choice(here, need, binDir) {
  const call = `require(${CHOOSER}).choosePostgres(${JSON.stringify({ extensions: [], ...need })}, ${JSON.stringify(binDir)})`
  const { stdout } = await startNode(
    ['-p', `try { ${call}.directory } catch (error) { error.message }`],
    here,
  )
  return stdout.trimEnd()
}

/** As `pgtest install` leaves a build. With no `at`, it was killed before it wrote the receipt. */
function fetched(here, name, at, contents) {
  const folder = join(buildsFolderOf(here), name)
  const directory = layOut(join(folder, 'env'), contents)
  if (at) fs.writeFileSync(join(folder, 'installed.json'), JSON.stringify({ directory, at }))
  return directory
}

t.test('a wrong postgres option is refused at once, with the remedy', async t => {
  const WRONG = [
    [{ version: 16.4 }, /major version must be a whole number from 14 to 99, not "16.4"/],
    [{ version: 13 }, /from 14/],
    [{ extension: ['vector'] }, /Did you mean "extensions"/],
    [{ extensions: ['pgvector'] }, /calls pgvector "vector"/],
    [{ extensions: ['a; rm b'] }, /"a; rm b" is not the name of an extension/],
    ['16 17', /"17" is not the name of an extension/],
    [16, /must be an object with any of: version, extensions/],
  ]
  for (const [postgres, message] of WRONG) {
    t.throws(() => new Supervisor({ postgres }), { code: 'INVALID_CONFIG', message })
  }
})

t.test("a project's own PGTEST_POSTGRES_PASSWORD is not taken for a typo", async t => {
  t.match(await script('new Supervisor()', { env: { PGTEST_POSTGRES_PASSWORD: 'x' } }), { status: 0 })
  t.match(await script('new Supervisor()', { env: { PGTEST_POSTGRESQL: '16' } }), {
    stderr: /Did you mean PGTEST_POSTGRES\?/,
  })
})

t.test("each system's layout gives the version and the extensions", async t => {
  const LAYOUTS = {
    Debian: ['usr/lib/postgresql/16/bin', 'usr/share/postgresql/16'],
    Alpine: ['usr/libexec/postgresql16', 'usr/share/postgresql16'],
    Fedora: ['usr/bin', 'usr/share/pgsql'],
    Homebrew: ['homebrew/Cellar/postgresql@16/16.4/bin', 'homebrew/share/postgresql@16'],
    'conda-forge': ['env/bin', 'env/share'],
    'one that only pg_config knows': ['odd/programs', 'elsewhere'],
  }
  for (const [name, [bin, share]] of Object.entries(LAYOUTS)) {
    const root = folderWith(t)
    const directory = layOut(root, { bin, share, version: 16, extensions: ['vector'] })
    if (name.includes('pg_config')) {
      t.equal(installationAt(directory), undefined)
      fs.writeFileSync(join(directory, 'pg_config'), `#!/bin/sh\necho ${join(root, share)}`, { mode: 0o755 })
    }
    const link = join(root, 'link')
    fs.symlinkSync(directory, link)
    t.strictSame(
      installationAt(link),
      { directory: link, version: 16, extensions: ['plpgsql', 'vector'] },
      name,
    )
  }
})

t.test("the first that fits is chosen: a fetched build, the machine's, then the bundled one", async t => {
  const bare = projectWithCache(t)
  const system = layOut(join(bare.cwd, 'system'), { version: 97, extensions: ['vector', 'ours'] })
  const here = withVariables(bare, { PATH: system + delimiter + process.env.PATH })
  fetched(here, 'killed', undefined, { version: 97, extensions: ['vector'] })
  t.equal(await choice(here, { version: 97 }), system, 'an unfinished build does not count')

  fetched(here, 'too-old', 1, { version: 13, extensions: ['vector'] })
  const older = fetched(here, 'z', 2, { version: 97, extensions: ['vector'] })
  const newer = fetched(here, 'a', 3, { version: 98, extensions: ['vector'] })
  t.equal(await choice(here, { extensions: ['vector'] }), older, 'a later install changes no choice')
  t.equal(await choice(here, { version: 98 }), newer)
  t.equal(await choice(here, { version: 97, extensions: ['vector', 'ours'] }), system)
  t.equal(
    await choice(here, { version: 18, extensions: ['pltcl', 'plperl', 'plpython3u'] }),
    bundledDirectory(),
  )
  t.match((await pgtest(['doctor'], here)).stdout, /^binaries .*bundled with this package, and the default/m)
})

t.test('if none fits, the error ends with the one command to run, and nothing is fetched', async t => {
  const here = projectWithCache(t)
  const { stdout } = await script(
    "await new Supervisor({ postgres: { version: 97, extensions: ['vector', 'citext'] } }).ready().catch(error => console.log(error.code, error.message))",
    here,
  )
  t.match(
    stdout,
    /^EMBEDDED_SERVER_FAILED .* asks for PostgreSQL 97 with vector and citext, but .* 18 without vector/,
  )
  t.match(stdout, /Run: npx pgtest-supervisor install 97 vector citext\n$/)
  t.notOk(fs.existsSync(here.env.XDG_CACHE_HOME))
  t.match(
    await choice(here, { extensions: ['postgiss'] }),
    /not "postgiss"\. Did you mean "postgis"\?.*PGTEST_URL/,
  )
})

t.test('a PGTEST_BIN_DIR wins if it fits, and is an error if it does not', async t => {
  const here = projectWithCache(t)
  const binDir = layOut(here.cwd, { version: 18 })
  t.equal(await choice(here, { version: 18 }, binDir), binDir)
  t.match(
    await choice(here, { version: 17 }, binDir),
    /PGTEST_BIN_DIR is .*, which holds PostgreSQL 18\. Unset/,
  )
  t.match(await choice(here, { extensions: ['citext'] }, binDir), /holds PostgreSQL 18 without citext/)
})

t.test('no build is run from a cache that another user could have written', async t => {
  const here = projectWithCache(t)
  fetched(here, 'a', 1, { version: 97 })
  fs.chmodSync(join(buildsFolderOf(here), '..'), 0o777)
  t.match(await choice(here, { version: 97 }), /Another user could have written.*XDG_CACHE_HOME/)
})

t.test("a server of the user's own is checked, for each way to get a database", async t => {
  const server = await startPrivateServer()
  t.teardown(server.remove)
  const [{ version }] = await server.query(
    "SELECT current_setting('server_version_num')::int / 10000 AS version",
  )
  const connection = server.url
  await t.resolves(supervise(t, { connection, postgres: { version, extensions: ['citext'] } }).ready())

  const refusal = message => ({ code: 'UNSUPPORTED_SERVER', message })
  await t.rejects(
    supervise(t, { connection, postgres: { version: 97 } }).ready(),
    refusal(new RegExp(`is PostgreSQL ${version}\\. The postgres option.* asks for PostgreSQL 97`)),
  )
  for (const lease of [newTestDatabase, newTestSchema]) {
    await t.rejects(lease(t, { connection, postgres: { extensions: ['ours'] } }), refusal(/without ours/))
  }
  const env = { PGTEST_URL: connection, PGTEST_POSTGRES: '97' }
  t.match(await pgtest(['doctor'], { env }), { status: 1, stderr: /asks for PostgreSQL 97/ })
  t.match(await pgtest(['clean', '--dry-run'], { env }), { status: 0 })
})

t.test(
  'the option wins over the variable, and printed commands find its server',
  postgis.options,
  async t => {
    const here = projectWithCache(t, { '.env.test': 'PGTEST_POSTGRES=18' })
    const { stdout, stderr } = await script(
      `const postgres = { version: ${postgis.version}, extensions: ['postgis'] }
    const db = await newTestDatabase(undefined, { postgres, keepFailed: true, migrator: migratorOf('CREATE EXTENSION postgis') })
    console.log(db.config.database)
    await db.release({ failed: true })`,
      here,
    )
    const [, printed] = /To drop it, run: (.*)/.exec(stderr)
    const run = verb =>
      execFileSync('sh', ['-c', printed.replace(/npx .*/, `"${process.execPath}" "${CLI}" ${verb}`)], {
        env: { PATH: process.env.PATH, XDG_CACHE_HOME: here.env.XDG_CACHE_HOME },
        encoding: 'utf8',
      })
    const report = run('doctor')
    t.match(
      report,
      new RegExp(`^needs +PostgreSQL ${postgis.version} with postgis \\(PGTEST_POSTGRES\\)`, 'm'),
    )
    t.match(report, `${postgis.binDir} (installed on this machine, and the first that fits)`)
    t.match(run('clean --kept'), `dropped ${stdout.trim()} (kept)`)
  },
)

t.test(
  'a command with no variables looks on the server that the tests last used',
  postgis.options,
  async t => {
    const here = projectWithCache(t)
    const keep = async postgres => {
      const { stdout } = await script(
        `const db = await newTestDatabase(undefined, { postgres: ${JSON.stringify(postgres)}, keepFailed: true })
      console.log(db.config.database)
      await db.release({ failed: true })`,
        here,
      )
      return stdout.trim()
    }
    const keptBy = async variables => {
      const { stdout } = await pgtest(['list', '--json'], withVariables(here, variables))
      return JSON.parse(stdout).flatMap(({ name, state }) => (state === 'kept' ? name : []))
    }

    const onDefault = await keep(undefined)
    const onChosen = await keep({ version: postgis.version, extensions: ['postgis'] })
    t.same(await keptBy({}), [onChosen])
    t.match(await pgtest(['query', onChosen, 'SELECT 1'], here), {
      status: 0,
      stderr: /using PostgreSQL \d+ with postgis, as the tests last did/,
    })
    t.match((await pgtest(['doctor'], here)).stdout, /^needs .* with postgis \(as the tests last asked\)/m)
    t.same(await keptBy({ PGTEST_POSTGRES: '' }), [onDefault], 'an empty variable chooses the default')

    const afterwards = await keep(undefined)
    t.same((await keptBy({})).sort(), [onDefault, afterwards].sort(), 'and so does leaving the option out')
  },
)

t.test('pgtest install fails before any download, with the remedy', async t => {
  const bare = projectWithCache(t)
  const tools = folderWith(t)
  fs.symlinkSync('/usr/bin/env', join(tools, 'env'))
  const here = withVariables(bare, { PATH: tools })
  const FAILURES = [
    [[], 2, /needs a version or an extension.*PGTEST_POSTGRES/],
    [['16.4'], 1, /major version must be a whole number/],
    [['16', 'timescaledb'], 1, /but not "timescaledb"\. .*PGTEST_URL/],
    [['16', 'vector'], 1, /needs one of micromamba, pixi, mamba, conda on the PATH.*(https:|brew install)/],
  ]
  for (const [words, status, stderr] of FAILURES)
    t.match(await pgtest(['install', ...words], here), { status, stderr })
  t.same(buildsOf(here), [])

  const directory = fetched(here, 'a', 1, { version: 16, extensions: ['vector'] })
  t.match(
    await pgtest(['install'], withVariables(here, { PGTEST_POSTGRES: '16 vector' })),
    { status: 0, stdout: `PostgreSQL 16 with vector is installed in ${directory}\n` },
    'and needs no package manager for a build that it has',
  )
})

t.test('under Turborepo, each run says once which server it uses, and names passThroughEnv', async t => {
  const here = projectWithCache(t)
  const said = async (variables, options = '') => {
    const env = { TURBO_HASH: 'abc', ...variables }
    const body = `await new Supervisor({ ${options} }).ready(); await (await newTestDatabase(undefined, { ${options} })).release()`
    const { status, complaints } = await script(body, withVariables(here, env))
    t.equal(status, 0)
    return complaints
  }
  const LINE = /^pgtest: these tests use the embedded server\..*"passThroughEnv": \["PGTEST_\*"\]\.\n$/
  t.match(await said({ PGTEST_RUN_ID: 'first' }), LINE)
  t.equal(await said({ PGTEST_RUN_ID: 'first' }), '', 'another process of the run')
  t.match(await said({}), LINE, 'another run')
  t.equal(await said({ TURBO_HASH: undefined }), '')

  const server = await startPrivateServer()
  t.teardown(server.remove)
  t.equal(await said({ PGTEST_URL: server.url }), '', 'the variable was passed through')
  t.equal(await said({}, `connection: '${server.url}'`), '', 'no variable could matter')
  fs.writeFileSync(join(here.cwd, '.env.test'), `PGTEST_URL=${server.url}`)
  t.match(await said({}), /use the server of PGTEST_URL \(from .*\.env\.test\).*passThroughEnv/)
})
