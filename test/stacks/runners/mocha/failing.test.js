import assert from 'node:assert/strict'
import { connect, hang, write } from '../steps.cjs'

const test = (name, then) =>
  it(name, async function () {
    await write(this.db, name)
    await then(this)
  })

test('fails an assertion', () => assert.equal(1, 2))
test('fails by a throw', () => Promise.reject(new Error('thrown')))
test('fails by a timeout', context => hang(context.timeout(100).db))

let late
let resume
test('fails by a timeout, and runs on', context => {
  context.timeout(100)
  late = new Promise(resolve => (resume = resolve)).then(() => context.db.query('SELECT'))
  return late
})
test('passes, out of its reach', () => {
  resume()
  return assert.rejects(late, { code: 'RELEASED' })
})

test('skips', context => context.skip())
test('leaks', ({ db }) => connect(db))
