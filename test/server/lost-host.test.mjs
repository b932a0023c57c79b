import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { withEditedKeeper } from '../support/edited-package.mjs'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { eventually, project, scriptArgs, startNode } from '../support/processes.mjs'

const ip = words => spawnSync('ip', words.split(' ')).status === 0
const TITLE = 'a host that drops off the network while it builds a template loses its locks'

/** With these edits, the server gives up on a silent host after 6 s, in place of a minute. */
const IMPATIENT = {
  'SET tcp_keepalives_idle = 30;': 'SET tcp_keepalives_idle = 3;',
  'SET tcp_keepalives_interval = 10;': 'SET tcp_keepalives_interval = 1;',
  'SET tcp_user_timeout = 60000;': 'SET tcp_user_timeout = 6000;',
}

// The file runs itself again in a network of its own, where it can make packets disappear.
if (process.argv[2] === 'alone') {
  ip('link set lo up')
  t.test(TITLE, async t => {
    const server = await startPrivateServer()
    t.teardown(server.remove)
    const build = (url, then, entry) => {
      const here = project(t)
      const migrate = `async target => { console.log('migrating'); ${then} }`
      const body = `await new Supervisor({ migrator: { hash: () => 'one', migrate: ${migrate} } }).ready()`
      return startNode(scriptArgs(body, entry), { ...here, env: { ...here.env, PGTEST_URL: url } })
    }
    const lost = build(server.url, 'await forever()', withEditedKeeper(t, IMPATIENT))
    await lost.printed(/migrating/)
    // The other run has come to wait for the lock before the host drops off, however slowly it starts.
    const overSocket = `postgres://postgres:${PASSWORD}@localhost:${server.port}/postgres?host=${server.folder}`
    const other = build(overSocket, '')
    await eventually(() => other.output.stderr.includes('waiting for another process to build the template'))
    // From now on every packet to or from the server's port is lost. Its Unix socket still works.
    t.ok(
      ip(`rule add pref 1 dport ${server.port} blackhole`) &&
        ip(`rule add pref 2 sport ${server.port} blackhole`),
    )
    ip('rule add pref 3 table local')
    ip('rule del pref 0')
    const { status, stdout } = await other
    lost.child.kill('SIGKILL')
    ip('rule add pref 0 table local')
    t.strictSame([status, stdout], [0, 'migrating\n'])
  })
} else {
  const skip = spawnSync('unshare', ['--net', 'ip', 'link']).status !== 0 && 'it cannot make a network'
  t.test(TITLE, { skip, timeout: 200_000 }, async t => {
    const args = ['--net', process.execPath, fileURLToPath(import.meta.url), 'alone']
    const relay = `process.exit(require('child_process').spawnSync('unshare', ${JSON.stringify(args)}, { stdio: 'inherit' }).status)`
    const { status, stdout } = await startNode(['-e', relay], { env: { TAP_TIMEOUT: '180' } })
    t.equal(status, 0, 'the other run built it', { stdout })
  })
}
