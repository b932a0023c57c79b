import { expect, test } from 'vitest'
import { signUp } from '../../../app/users.cjs'

test.each(['first', 'second'])('the %s test has the first user', async () => {
  expect(await signUp('a@example.com')).toBe(1)
})
