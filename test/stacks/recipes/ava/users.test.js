import test from 'ava'
import { pool, signUp } from '../../app/users.cjs'
import { db } from './setup.js'

test.afterEach.always(() => db.reset())
test.after.always(() => pool.end())

for (const name of ['first', 'second']) {
  test(`the ${name} test has the first user`, async t => {
    t.is(await signUp('a@example.com'), 1)
  })
}
