import assert from 'node:assert/strict'
import { signUp } from '../../app/users.cjs'

for (const name of ['first', 'second']) {
  Deno.test(`the ${name} test has the first user`, async () => {
    assert.equal(await signUp('a@example.com'), 1)
  })
}
