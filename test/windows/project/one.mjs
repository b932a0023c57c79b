import assert from 'node:assert/strict'
import { test } from 'node:test'
import { addNote, newSupervisor } from './db.mjs'

test('starts clean', async t => {
  assert.equal(await addNote(await newSupervisor().acquire(t)), 1)
})
