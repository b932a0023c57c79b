// What a release stored about its servers: fetched builds, the `postgres` option, and the former names of roles.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { current, outputOf, projectOf, released, stopKeepersIn } from './versions.mjs'

test('a build that the release fetched runs, and the command finds the server that its tests last used', async t => {
  const here = projectOf(t)
  Object.assign(here.env, { PGTEST_BIN_DIR: undefined, XDG_CACHE_HOME: join(here.cwd, 'user cache') })
  await outputOf(released.command(['install', '16'], here))
  const lease = 'const db = await new Supervisor({ postgres: { version: 16 } }).acquire()'
  const kept = (
    await outputOf(released.script(`${lease}; await db.keep(); console.log(db.name)`, here))
  ).trim()
  await stopKeepersIn(here.cwd)

  assert.match(await outputOf(current.command(['list'], here)), new RegExp(`${kept} +kept`))
  const version = `${lease}; console.log((await db.query('SHOW server_version')).rows[0].server_version)`
  assert.match(await outputOf(current.script(version, here)), /^16\./)
})

test('a role that the release renamed is recognised, and its kept database still works', async t => {
  const here = projectOf(t)
  const lease = edit => `const db = await new Supervisor({ migrator: migratorOf(\`-- ${edit}
    CREATE ROLE reader; CREATE TABLE notes AS SELECT 'mine' AS body; GRANT SELECT ON notes TO reader\`) }).acquire()`
  const roles = `console.log((await db.query("SELECT FROM pg_roles WHERE rolname ~ 'reader'")).rowCount)`
  const kept = (
    await outputOf(released.script(`${lease(1)}; await db.keep(); console.log(db.name)`, here))
  ).trim()
  assert.equal(await outputOf(released.script(`${lease(2)}; ${roles}`, here)), '2\n')
  await stopKeepersIn(here.cwd)

  await outputOf(current.script(lease(3), here))
  const read = ['query', kept, 'SET ROLE reader; TABLE notes']
  assert.match(await outputOf(current.command(read, here)), /mine/)
  await stopKeepersIn(here.cwd)
  await outputOf(current.command(['clean', '--all'], here))
  assert.equal(
    await outputOf(current.script(`const db = await new Supervisor().acquire(); ${roles}`, here)),
    '0\n',
  )
})
