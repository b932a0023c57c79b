import { afterAll, beforeAll, describe, expect, test } from 'bun:test'
import { signUp } from '../../app/users.cjs'
import { db } from './setup.js'

describe('a block with a shared user', () => {
  let sharedRows
  beforeAll(async () => {
    await signUp('shared@example.com')
    sharedRows = await db.checkpoint()
  })
  afterAll(() => sharedRows?.release())

  test.each(['first', 'second'])('the %s test has that user', async () => {
    expect(await signUp('a@example.com')).toBe(2)
  })
})

test('a later test does not', async () => {
  expect(await signUp('a@example.com')).toBe(1)
})
