import assert from 'node:assert/strict'
import { cleanUp, connect, write } from '../steps.cjs'

export function suite(file) {
  let client
  // At the root, where hooks run in the order that they were added.
  afterEach(async function () {
    if (client) await cleanUp(this.db, client)
    client = undefined
  })
  describe(file, () => {
    it('first', function () {
      return write(this.db, 'first', file)
    })
    it('cleans up', async function () {
      await write((client = await connect(this.db)), 'cleans up', file)
    })
    it('retried', async function () {
      this.retries(1)
      await write(this.db, 'retried', file)
      assert.equal(this.test.currentRetry(), 1)
    })
    it('last', function () {
      return write(this.db, 'last', file)
    })
  })
}
