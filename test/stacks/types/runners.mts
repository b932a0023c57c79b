import { test as nodeTest } from 'node:test'
import { test as jestTest } from '@jest/globals'
import { test as playwrightTest } from '@playwright/test'
import {
  attachDatabase,
  commandMigrator,
  globalDatabase,
  Supervisor,
  type TestDatabase,
} from 'pgtest-supervisor'
import * as forJest from 'pgtest-supervisor/jest'
import * as forMocha from 'pgtest-supervisor/mocha'
import * as forNode from 'pgtest-supervisor/node'
import * as forPlaywright from 'pgtest-supervisor/playwright'
import * as forVitest from 'pgtest-supervisor/vitest'
import tap from 'tap'
import type { TestAPI } from 'vitest'

// Vitest itself cannot be required, but a CommonJS file can have it as a global.
declare const vitestTest: TestAPI

const supervisor = new Supervisor()
const use = async (db: TestDatabase): Promise<void> => void (await db.query('SELECT'))

tap.test('tap', async t => use(await supervisor.acquire(t)))
nodeTest('node:test', async t => use(await supervisor.acquire(t)))

vitestTest('context', async context => use(await supervisor.acquire(context)))
vitestTest.extend<{ db: TestDatabase }>(forVitest.databasePerTest(supervisor))('fixture', ({ db }) => use(db))
forVitest.databasePerFile(supervisor).then(use)

const database = forJest.databasePerTest(supervisor)
jestTest('jest', async () => use(await database()))
forJest.databasePerFile(supervisor).then(use)

declare global {
  namespace Mocha {
    interface Context {
      db: TestDatabase
    }
  }
}
export const mochaHooks: Mocha.RootHookObject = forMocha.databasePerTest(supervisor)
export const globalHooks: () => Promise<Mocha.RootHookObject> = () => forMocha.databasePerProcess(supervisor)
it('mocha', function () {
  return use(this.db)
})

const test = playwrightTest.extend<{ db: TestDatabase }>(forPlaywright.databasePerTest(supervisor))
test('playwright', ({ db }) => use(db))

const perWorker = playwrightTest.extend<object, { db: TestDatabase }>(
  forPlaywright.databasePerWorker(supervisor, { retain: 'beforeAll' }),
)
perWorker.beforeAll(({ db }) => use(db))

playwrightTest.extend(forPlaywright.databasePerWorker(supervisor, { server: { command: ['npm', 'start'] } }))
const withServer = playwrightTest.extend<object, { db: TestDatabase; serverUrl: string }>(
  forPlaywright.databasePerWorker(supervisor, {
    server: { command: ({ port }) => ['vite', '--port', port], env: ({ url }) => ({ ORIGIN: url }) },
  }),
)
withServer.beforeAll(({ serverUrl }) => fetch(serverUrl))

forNode.databasePerFile(supervisor, { retain: 'all' }).then(use)
globalDatabase(supervisor, { env: db => ({ APP_DB: db.url }) }).then(use)
attachDatabase().then(use)

export async function withOtherVariables(reports: Supervisor): Promise<void> {
  const { databasePerFile } = forVitest
  const supervisor = new Supervisor({
    migrator: commandMigrator({ command: ['npm', 'run', 'migrate'], files: ['migrations'] }),
    otherDatabases: 'refuse',
    env: ({ env }) => ({
      DB_HOST: env.PGHOST,
      DB_PORT: env.PGPORT,
      DB_USER: env.PGUSER,
      DB_PASSWORD: env.PGPASSWORD,
      DB_NAME: env.PGDATABASE,
    }),
  })
  await databasePerFile(supervisor, { otherDatabases: 'warn' })
  await databasePerFile(reports, { env: db => ({ REPORTS_URL: db.url }) })
}

// @ts-expect-error: retain has three values
forVitest.databasePerFile(supervisor, { retain: 'beforeEach' })
// @ts-expect-error: the fixture gives a database
playwrightTest.extend<{ db: string }>(forPlaywright.databasePerTest(supervisor))
// @ts-expect-error: the fixture gives a database
vitestTest.extend<{ db: string }>(forVitest.databasePerTest(supervisor))
// @ts-expect-error: it takes a Supervisor
forJest.databasePerTest({})
// @ts-expect-error: it takes a Supervisor
forMocha.databasePerTest({})
