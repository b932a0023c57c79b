// No PostgreSQL that is newer than the tested ones can be had, so a copy of the package is made to know fewer versions.
import t from 'tap'
import { warningsOnVersion } from '../../dist/shared/config/postgres-need.js'
import { withEditedKeeper } from '../support/edited-package.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { project, scriptArgs, startNode } from '../support/processes.mjs'

t.test('the tested versions get no warning', async t => {
  t.strictSame([14, 19].flatMap(warningsOnVersion), [])
})

t.test('a newer version works, and its run is warned once', async t => {
  const server = await startPrivateServer()
  const here = project(t)
  t.teardown(server.remove)
  const entry = withEditedKeeper(t, { 'NEWEST_TESTED_VERSION = 19': 'NEWEST_TESTED_VERSION = 13' })

  const body = `for (const migrator of [undefined, migratorOf('CREATE TABLE a ()')]) {
    const supervisor = new Supervisor({ connection: '${server.url}', migrator })
    await supervisor.withDatabase(() => console.log('leased'))
    await supervisor.close()
  }`
  const { stdout, stderr } = await startNode(scriptArgs(body, entry), here)
  t.equal(stdout, 'leased\nleased\n')
  t.equal(stderr.match(/tested up to PostgreSQL 13, and the server is \d+\..*\n.*recreate\(\)/g)?.length, 1)
})
