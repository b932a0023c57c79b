import assert from 'node:assert/strict'

it('a new database has no users', async function () {
  assert.equal((await this.db.query('SELECT * FROM users')).rowCount, 0)
})
