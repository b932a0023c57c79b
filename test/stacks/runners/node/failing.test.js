import assert from 'node:assert/strict'
import { test as base } from 'node:test'
import { supervisor } from '../../db.js'
import { connect, hang, LIMIT_MS, write } from '../steps.cjs'

await supervisor.ready()

const test = (name, then, options = {}) =>
  base(name, options, async t => {
    const db = await supervisor.acquire(t)
    await write(db, name)
    await then(t, db)
  })

test('fails an assertion', () => assert.equal(1, 2))
test('fails by a throw', () => Promise.reject(new Error('thrown')))
test('fails in a subtest', t => t.test('subtest', () => assert.fail()))
test('fails in its clean-up', t => t.after(() => assert.fail()))
test('passes', () => {})
test('fails by a timeout', (_, db) => hang(db), { timeout: LIMIT_MS })
test('skips', t => t.skip())
test('leaks', (_, db) => connect(db))
