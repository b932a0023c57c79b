// Beside a poller that never pauses, a reset that has run out of patience still follows a short job to its end.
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

for (const [manner, poller, form] of [
  ['reads', {}, 'a burst'],
  ['begins transactions', { inTransaction: true }, 'a transaction'],
  ['connects each time', { connects: true }, 'a new connection'],
]) {
  t.test(`${form} is undone, or held by a checkpoint, beside a poller that ${manner}`, async t => {
    const supervisor = new Supervisor({ migrator, connection: server.url, gateway: true, max: 1 })
    const db = await supervisor.acquire()
    const application = new Application(db, server)
    t.teardown(() => application.end().then(() => supervisor.close()))
    const length = form === 'a burst' ? 12 : 1
    const rowsAfter = async (moment, work) => {
      await application.surround({ inFlight: writes(form, moment, length) }, work)
      return count(db, 'notes')
    }
    await application.surround({ poller: { sql: 'jobs', ...poller } }, async () => {
      t.equal(await rowsAfter('before', () => db.reset()), 0, 'by the reset that waits in full')
      t.equal(await rowsAfter('before', () => db.reset()), 0, 'by a later one')
      t.equal(await rowsAfter('during', () => db.reset()), 0, 'if it begins during the reset')
      t.equal(
        await rowsAfter('before', () => db.checkpoint().then(() => db.reset())),
        length,
        'and a checkpoint has it',
      )
    })
  })
}
