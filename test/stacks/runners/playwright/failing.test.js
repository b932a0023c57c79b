import { expect } from '@playwright/test'
import { connect, hang, write } from '../steps.cjs'
import { test } from './fixtures.js'

const define = (name, then) =>
  test(name, async ({ db }) => {
    await write(db, name)
    await then(db)
  })

define('fails an assertion', () => expect(1).toBe(2))
define('fails by a throw', () => Promise.reject(new Error('thrown')))
define('fails by a timeout', db => {
  test.setTimeout(100)
  return hang(db)
})
define('is expected to fail', () => {
  test.fail()
  expect(1).toBe(2)
})
define('passes', () => {})
define('skips', () => test.skip())
define('leaks', connect)
