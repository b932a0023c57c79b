import assert from 'node:assert/strict'
import { pool } from '../../../app/users.cjs'
import { write } from '../../steps.cjs'

export function suite(file) {
  it('first', () => write(pool, 'first', file))
  it('retried', async function () {
    this.retries(1)
    await write(pool, 'retried', file)
    assert.equal(this.test.currentRetry(), 1)
  })
  it('last', () => write(pool, 'last', file))
}
