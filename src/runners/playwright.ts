import type { Supervisor } from '../client/supervisor.js'
import type { TestDatabase } from '../client/test-database.js'
import { requireSupervisor } from './require-supervisor.js'

interface TestInfo {
  readonly title: string
  readonly status?: string
  readonly expectedStatus: string
}

type Fixture = (needs: object, use: (db: TestDatabase) => Promise<void>, info: TestInfo) => Promise<void>

interface Fixtures {
  db: [Fixture, { scope: 'test'; timeout: number }]
}

/**
 * The fixture `db`: a database for each test that asks for it.
 *
 * @example
 * export const test = base.extend<{ db: TestDatabase }>(databasePerTest(supervisor))
 */
export function databasePerTest(supervisor: Supervisor): Fixtures {
  requireSupervisor(supervisor, 'databasePerTest')
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  const db: Fixture = async ({}, use, info) => {
    const failed = (): boolean => info.status !== info.expectedStatus && info.status !== 'skipped'
    const leased = await supervisor.acquire({ name: info.title, failed, onEnd: () => {} })
    await use(leased)
    await leased.release()
  }
  // biome-ignore lint/correctness/noEmptyPattern: as above
  const worker = async ({}: object, use: () => Promise<void>): Promise<void> => {
    await use()
    await supervisor.finishFile()
  }
  // A limit of its own keeps a first build out of the test's time. None, as our waits have theirs.
  const fixtures: Fixtures = { db: [db, { scope: 'test', timeout: 0 }] }
  return Object.assign(fixtures, { _pgtestWorker: [worker, { scope: 'worker', auto: true, box: true }] })
}
