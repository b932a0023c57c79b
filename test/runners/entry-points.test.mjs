// These tests need no runner. The others are in test/stacks.
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { globalDatabase } from '../../dist/test-process/runners/global-database.js'
import * as jest from '../../dist/test-process/runners/jest.js'
import * as mocha from '../../dist/test-process/runners/mocha.js'
import * as node from '../../dist/test-process/runners/node.js'
import * as playwright from '../../dist/test-process/runners/playwright.js'
import * as vitest from '../../dist/test-process/runners/vitest.js'

const GLOBAL = [
  globalDatabase,
  jest.databasePerFile,
  mocha.databasePerProcess,
  node.databasePerFile,
  playwright.databasePerWorker,
  vitest.databasePerFile,
]
const invalid = message => ({ code: 'INVALID_CONFIG', message })

t.test('every entry point refuses what is not a Supervisor', async t => {
  for (const fn of [...GLOBAL, ...[jest, mocha, playwright, vitest].map(entry => entry.databasePerTest)]) {
    await t.rejects(async () => fn({ migrator: [] }), invalid(/takes a Supervisor/))
  }
})

t.test('every function for a global client refuses options that it cannot follow', async t => {
  const supervisor = new Supervisor()
  for (const fn of GLOBAL) {
    const given = options => async () => fn(supervisor, options)
    await t.rejects(given('beforeAll'), invalid(/must be an object/))
    await t.rejects(given({ envs: () => ({}) }), invalid(/no option "envs"/))
    await t.rejects(given({ env: { APP_DB: 'x' } }), invalid(/env must be a function/))
    await t.rejects(
      given({ retain: 'before' }),
      invalid(fn === globalDatabase ? /no option/ : /retain must be/),
    )
  }
})

t.test('the env option sets its variables and no others, and must give some', async t => {
  const supervisor = new Supervisor({ max: 1 })
  t.teardown(() => supervisor.close())
  const given = env => globalDatabase(supervisor, { env })
  await t.rejects(
    given(async db => ({ APP_DB: db.url })),
    invalid(/not a promise/),
  )
  await t.rejects(
    given(db => ({ APP_DB: db.uri })),
    invalid(/gave APP_DB a value/),
  )

  const before = { ...process.env }
  const env = db => ({ APP_DB: db.url, APP_PORT: db.config.port })
  const db = await given(env)
  t.strictSame({ ...process.env }, { ...before, APP_DB: db.url, APP_PORT: String(db.config.port) })
  t.equal(await given(env), db, 'a second call gives the same lease')
})

t.test("an unknown runner's test context is refused with the way that works in any runner", t =>
  t.rejects(new Supervisor().acquire({ title: 'signs up' }), invalid(/supervisor\.withDatabase/)),
)

t.test("outside Jest's runner, the Jest entry point says where it belongs", async t => {
  t.throws(() => jest.databasePerTest(new Supervisor()), invalid(/setupFilesAfterEnv/))
})
