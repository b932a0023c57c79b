// What needs no runner. The rest is in test/stacks.
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import * as jest from '../../dist/runners/jest.js'
import * as mocha from '../../dist/runners/mocha.js'
import * as playwright from '../../dist/runners/playwright.js'
import * as vitest from '../../dist/runners/vitest.js'

t.test('every entry point refuses what is not a Supervisor', async t => {
  const { databasePerFile } = jest
  const functions = [databasePerFile, vitest.databasePerFile, mocha.databasePerProcess]
  for (const fn of [...functions, ...[jest, mocha, playwright, vitest].map(entry => entry.databasePerTest)]) {
    await t.rejects(async () => fn({ migrator: [] }), {
      code: 'INVALID_CONFIG',
      message: /takes a Supervisor/,
    })
  }
})

t.test("outside Jest's runner, the Jest entry point says where it belongs", async t => {
  t.throws(() => jest.databasePerTest(new Supervisor()), {
    code: 'INVALID_CONFIG',
    message: /setupFilesAfterEnv/,
  })
})
