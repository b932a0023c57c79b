import t from 'tap'
import { supervisor } from '../../db.js'
import { connect, hang, write } from '../steps.cjs'

const test = (name, then) =>
  t.test(name, async t => {
    const db = await supervisor.acquire(t)
    await write(db, name)
    await then(t, db)
  })

test('fails an assertion', t => t.equal(1, 2))
test('fails by a throw', () => Promise.reject(new Error('thrown')))
test('fails by a timeout', (t, db) => {
  t.setTimeout(100)
  return hang(db)
})
test('fails in a subtest', t => t.test('subtest', async t => t.fail()))

// tap passes this test, blames its parent and cancels the other teardowns.
let abandoned
test('has a teardown that throws', (t, db) => {
  abandoned = db
  t.teardown(() => Promise.reject(new Error('thrown')))
})
test('passes, as that lease has ended', t => t.rejects(abandoned.reset(), { code: 'RELEASED' }))

t.test('with a hook', async t => {
  t.beforeEach(async t => write(await supervisor.acquire(t), t.name))
  t.test('fails after a hook', async t => t.fail())
  t.test('passes after a hook', async t => t.pass())
})
test('skips', t => t.plan(0, 'skipped'))
test('leaks', (_, db) => connect(db))
