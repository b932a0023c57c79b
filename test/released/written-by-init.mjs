// The files that a release's `init` wrote, unedited, with today's package.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join, resolve } from 'node:path'
import { after, test } from 'node:test'
import { devDatabase } from '../safety/dev.mjs'
import { released, startNode, startPrivateServer } from './versions.mjs'

const server = await startPrivateServer()
after(server.remove)

const TABLE = 'CREATE TABLE users (id serial, email text)'
const POOL = `require('dotenv').config({ quiet: true })
  const pool = new (require('pg').Pool)({ host: process.env.DB_HOST, port: Number(process.env.DB_PORT), user: process.env.DB_USER,
    password: process.env.DB_PASSWORD, database: process.env.DB_NAME, allowExitOnIdle: true })`
/** The second test passes only after a reset. */
const SUITE = `${POOL}
  globalThis.afterAll?.(() => pool.end())
  for (const name of ['one', 'two']) {
    it(name, async () => require('node:assert').equal((await pool.query("INSERT INTO users (email) VALUES ('a') RETURNING id")).rows[0].id, 1))
  }`
const RUNNERS = {
  'vitest run --globals --testTimeout=60000': SUITE,
  'jest --testTimeout=60000': SUITE,
  'mocha --timeout=60000': SUITE,
  'node --test': `const { it } = require('node:test')\n${SUITE}`,
}

/** It is inside the project of samples, so that the files which `init` writes import today's package. */
async function initialized(t, command, files) {
  const dev = await devDatabase(server, `${TABLE}; INSERT INTO users (email) VALUES ('precious')`)
  const { port, password } = new URL(dev.url)
  const cwd = fs.mkdtempSync(resolve('written-by-init-'))
  t.after(() => fs.rmSync(cwd, { recursive: true, force: true }))
  const all = {
    'package.json': JSON.stringify({ scripts: { test: command } }),
    '.env': `DB_HOST=127.0.0.1\nDB_PORT=${port}\nDB_USER=postgres\nDB_PASSWORD=${password}\nDB_NAME=${dev.name}\n`,
    'test/a.test.js': RUNNERS[command],
    ...files,
  }
  for (const [name, text] of Object.entries(all)) {
    fs.mkdirSync(join(cwd, name, '..'), { recursive: true })
    fs.writeFileSync(join(cwd, name), text)
  }
  const here = { cwd, env: { PGTEST_URL: server.url } }
  const init = await released.command(['init'], here)
  assert.equal(init.status, 0, init.stdout + init.stderr)
  const before = await dev.dump()
  return {
    setUpFile: join(cwd, /Wrote (\S+)\./.exec(init.stdout)[1]),
    async assertGreen() {
      const npmTest =
        "process.exit(require('node:child_process').spawnSync('npm test', { shell: true, stdio: 'inherit' }).status)"
      const { status, stdout, stderr } = await startNode(['-e', npmTest], here)
      assert.equal(status, 0, stdout + stderr)
      assert.match(stdout + stderr, /2\S* pass|pass 2/)
      assert.doesNotMatch(stdout + stderr, /WARNING/)
      assert.deepEqual(await dev.dump(), before)
    },
  }
}

for (const command of Object.keys(RUNNERS)) {
  test(`what the released init wrote for "${command}" still works`, async t => {
    await (await initialized(t, command, { 'migrations/1_users.sql': TABLE })).assertGreen()
  })
}

test("a command that is added to that file gets the template, and not the developer's database", async t => {
  const files = { 'seed.js': `${POOL}\npool.query('DROP TABLE IF EXISTS users; ${TABLE}')` }
  const { setUpFile, assertGreen } = await initialized(t, 'mocha --timeout=60000', files)
  const migrator =
    "require('pgtest-supervisor').commandMigrator({ command: ['node', 'seed.js'], files: ['seed.js'] })"
  const written = fs.readFileSync(setUpFile, 'utf8')
  assert.match(written, /new Supervisor\(\{\n {2}gateway/)
  fs.writeFileSync(setUpFile, written.replace('new Supervisor({', `$& migrator: ${migrator},`))
  await assertGreen()
})
