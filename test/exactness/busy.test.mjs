// Faults that the property test's busy application found. In each, a poller's routine hid a test's write.
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { count, migratorOf } from '../support/sql.mjs'
import { Application } from './application/application.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const migrator = migratorOf('CREATE TABLE jobs (); CREATE TABLE notes ()')

const writes = (form, moment, length = 1) => ({
  form,
  moment,
  actions: Array(length).fill({ steps: ['INSERT INTO notes DEFAULT VALUES'] }),
})

/** `beside` runs some work while the writes are in flight, and a poller that never pauses goes on. */
async function withPoller(t, manner) {
  const supervisor = new Supervisor({ migrator, connection: server.url, gateway: true, max: 1 })
  const db = await supervisor.acquire()
  const application = new Application(db, server)
  t.teardown(() => application.end().then(() => supervisor.close()))
  const poller = { sql: 'jobs', ...manner }
  return { db, beside: (inFlight, work) => application.surround({ inFlight, poller }, work) }
}

/** Resets once for each of the writes. */
async function requireUndone(t, manner, allWrites) {
  const { db, beside } = await withPoller(t, manner)
  for (const inFlight of allWrites) {
    await beside(inFlight, () => db.reset())
    t.equal(await count(db, 'notes'), 0)
  }
}

t.test('a burst of writes beside a poller is not taken for part of its routine', t =>
  requireUndone(t, {}, [writes('a burst', 'before', 12), writes('one statement', 'during')]),
)

t.test("a transaction that begins during a reset is undone, though its BEGIN is a poller's too", t =>
  requireUndone(t, { inTransaction: true }, [undefined, writes('a transaction', 'during')]),
)

t.test("a write that connects during a reset is undone, though its login is a poller's too", t =>
  requireUndone(t, { connects: true }, [undefined, writes('a new connection', 'during')]),
)

for (const [form, manner] of [
  ['a transaction', { inTransaction: true }],
  ['a new connection', { connects: true }],
]) {
  t.test(
    `a checkpoint holds what its hook began in ${form}, though that begins as a poller does`,
    async t => {
      const { db, beside } = await withPoller(t, manner)
      await beside(undefined, () => db.reset())
      await beside(writes(form, 'before'), () => db.checkpoint().then(() => db.reset()))
      t.equal(await count(db, 'notes'), 1)
    },
  )
}
