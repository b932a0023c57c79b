import { expect, test } from 'vitest'

test.each(['first', 'second'])('the %s test has the first user', async () => {
  const response = await fetch(process.env.SERVER_URL, { method: 'POST', body: 'a@example.com' })
  expect(await response.json()).toEqual({ id: 1 })
})
