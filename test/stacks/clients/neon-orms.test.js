import assert from 'node:assert/strict'
import { neon, neonConfig, Pool } from '@neondatabase/serverless'
import { PrismaNeon, PrismaNeonHttp } from '@prisma/adapter-neon'
import { drizzle as overHttp } from 'drizzle-orm/neon-http'
import { drizzle as overWebSocket } from 'drizzle-orm/neon-serverless'
import { pgTable, serial, text } from 'drizzle-orm/pg-core'
import { redirectNeon } from 'pgtest-supervisor/neon'
import ws from 'ws'
import { PrismaClient } from './prisma/generated/index.js'
import { supervisor, test } from './support.js'

await redirectNeon(neonConfig)
neonConfig.webSocketConstructor = ws

const users = pgTable('users', { id: serial().primaryKey(), email: text().notNull() })
const ONLY_USER = [{ id: 1, email: 'a@example.com' }]

test('Drizzle on neon-http commits one batch, and rolls back another', async t => {
  const db = await supervisor.acquire(t)
  const orm = overHttp({ client: neon(db.url) })
  const add = email => orm.insert(users).values({ email }).returning()

  assert.deepEqual(await orm.batch([add('a@example.com'), orm.select().from(users)]), [ONLY_USER, ONLY_USER])
  await assert.rejects(orm.batch([add('b@example.com'), add('a@example.com')]), { code: '23505' })
  assert.deepEqual(await orm.select().from(users), ONLY_USER)
})

test('Drizzle on neon-serverless commits a transaction, and rolls back one inside it', async t => {
  const db = await supervisor.acquire(t)
  const orm = overWebSocket({ client: new Pool({ connectionString: db.url }) })
  t.after(() => orm.$client.end())

  await orm.transaction(async tx => {
    await tx.insert(users).values({ email: 'a@example.com' })
    await assert.rejects(tx.transaction(inner => inner.insert(users).values({ email: 'a@example.com' })))
  })
  assert.deepEqual(await orm.select().from(users), ONLY_USER)
})

test("Prisma's Neon adapter commits a transaction, and knows a duplicate", async t => {
  const db = await supervisor.acquire(t)
  const prisma = new PrismaClient({ adapter: new PrismaNeon({ connectionString: db.url }) })
  t.after(() => prisma.$disconnect())

  await prisma.$transaction(tx => tx.users.create({ data: { email: 'a@example.com' } }), {
    maxWait: 60_000,
    timeout: 60_000,
  })
  await assert.rejects(prisma.users.create({ data: { email: 'a@example.com' } }), { code: 'P2002' })
  assert.deepEqual(await prisma.users.findMany(), ONLY_USER)
})

test("Prisma's Neon adapter for HTTP writes and reads", async t => {
  const db = await supervisor.acquire(t)
  const prisma = new PrismaClient({ adapter: new PrismaNeonHttp(db.url, {}) })
  t.after(() => prisma.$disconnect())

  await prisma.users.create({ data: { email: 'a@example.com' } })
  assert.deepEqual(await prisma.users.findMany(), ONLY_USER)
})
