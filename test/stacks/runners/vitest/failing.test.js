import { expect } from 'vitest'
import { supervisor } from '../../db.js'
import { connect, hang, LIMIT_MS, write } from '../steps.cjs'
import { test as base } from './fixtures.js'

await supervisor.ready()

const test = (name, then, options = {}) =>
  base(name, options, async ({ db, skip, onTestFinished }) => {
    await write(db, name)
    await then({ db, skip, onTestFinished })
  })

test('fails an assertion', () => expect(1).toBe(2))
test('fails a soft assertion', () => void expect.soft(1).toBe(2))
test('fails by a throw', () => Promise.reject(new Error('thrown')))
test('fails by a timeout', ({ db }) => hang(db), { timeout: LIMIT_MS })
test('fails in its clean-up', ({ onTestFinished }) => onTestFinished(() => expect(1).toBe(2)))
test('is expected to fail', () => expect(1).toBe(2), { fails: true })
test('passes', () => {})
test('skips', ({ skip }) => skip())
test('leaks', ({ db }) => connect(db))
