import { MikroORM } from '@mikro-orm/core'
import { Test, type TestingModule } from '@nestjs/testing'
import { AppModule, User } from './app'

let app: TestingModule

beforeAll(async () => {
  app = await Test.createTestingModule({ imports: [AppModule] }).compile()
  await app.get(MikroORM).em.fork().insert(User, { email: 'admin@example.com' })
})
afterAll(() => app.close())

test.each(['ann@example.com', 'bob@example.com'])('%s is the only user besides the admin', async email => {
  const em = app.get(MikroORM).em.fork()
  await em.persist(em.create(User, { email })).flush()
  expect(await em.findAll(User, { orderBy: { id: 'asc' } })).toEqual([
    { id: 1, email: 'admin@example.com' },
    { id: 2, email },
  ])
})
