import { Test, type TestingModule } from '@nestjs/testing'
import { AppModule } from '../src/app.module'
import { UsersService } from '../src/users.service'

let app: TestingModule
let users: UsersService

beforeAll(async () => {
  app = await Test.createTestingModule({ imports: [AppModule] }).compile()
  users = app.get(UsersService)
  await users.signUp('admin@example.com')
})
afterAll(() => app.close())

test.each(['ann@example.com', 'bob@example.com'])('%s is the only user besides the admin', async email => {
  await users.signUp(email)
  expect(await users.list()).toEqual([
    { id: 1, email: 'admin@example.com' },
    { id: 2, email },
  ])
})
