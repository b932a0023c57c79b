// Cypress's program is not in a package registry, so this calls the task as Cypress's documentation says that it does.
import assert from 'node:assert/strict'
import { pool, signUp } from '../../app/users.cjs'
import config from './cypress.config.js'

const events = {}
await config.e2e.setupNodeEvents((name, handlers) => (events[name] = handlers))
for (const email of ['a@example.com', 'b@example.com']) {
  assert.equal(await events.task.resetDatabase(), null)
  assert.equal(await signUp(email), 1)
}
await pool.end()
console.log('the task reset the database')
