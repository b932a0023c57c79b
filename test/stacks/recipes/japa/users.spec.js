import assert from 'node:assert/strict'
import { test } from '@japa/runner'
import { signUp } from '../../app/users.cjs'

const getsId = id => async () => assert.equal(await signUp('a@example.com'), id)

test('a test outside any group has the first user', getsId(1))

for (const name of ['a group', 'the next group']) {
  test.group(name, group => {
    group.setup(async () => void (await signUp('shared@example.com')))
    group.each.setup(async () => void (await signUp('each@example.com')))
    group.each.teardown(async () => void (await signUp('late@example.com')))
    test("one test has the users of its group's hooks", getsId(3))
    test('and so has another', getsId(3))
  })
}

test('a test after a group has none of its users', getsId(1))
