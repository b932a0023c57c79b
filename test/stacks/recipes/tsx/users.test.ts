import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import { pool, signUp } from '../../app/users.cjs'

after(() => pool.end())

describe('with an admin', () => {
  before(() => signUp('admin@example.com'))
  for (const name of ['first', 'second']) {
    test(`the ${name} test has the second user`, async () => {
      const id: number = await signUp('a@example.com')
      assert.equal(id, 2)
    })
  }
})
