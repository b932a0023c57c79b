import assert from 'node:assert/strict'
import { DataTypes, Sequelize } from 'sequelize'
import { supervisor, test } from './support.js'

test('Sequelize commits a transaction', async t => {
  const db = await supervisor.acquire(t)
  const sequelize = new Sequelize(db.url, { logging: false })
  t.after(() => sequelize.close())

  const User = sequelize.define('user', { email: DataTypes.TEXT }, { timestamps: false })
  await sequelize.transaction(transaction => User.create({ email: 'a@example.com' }, { transaction }))
  assert.deepEqual((await db.query('SELECT id FROM users')).rows, [{ id: 1 }])
})
