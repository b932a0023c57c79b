import assert from 'node:assert/strict'
import { After, AfterAll, BeforeAll, Then, When } from '@cucumber/cucumber'
import { pool, signUp } from '../../app/users.cjs'

BeforeAll(() => signUp('shared@example.com'))
After(() => signUp('late@example.com'))
AfterAll(() => pool.end())

When('{string} signs up', async function (email) {
  this.id = await signUp(email)
})

Then('that is user {int}', function (id) {
  assert.equal(this.id, id)
})
