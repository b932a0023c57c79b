import assert from 'node:assert/strict'
import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from './prisma/generated/index.js'
import { supervisor, test } from './support.js'

test('Prisma commits a transaction on db.pool', async t => {
  const db = await supervisor.acquire(t)
  const prisma = new PrismaClient({ adapter: new PrismaPg(db.pool) })
  t.after(() => prisma.$disconnect())

  await prisma.$transaction(tx => tx.users.create({ data: { email: 'a@example.com' } }))
  assert.deepEqual(await prisma.users.findMany(), [{ id: 1, email: 'a@example.com' }])
})
