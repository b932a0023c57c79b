// biome-ignore-all lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from its first parameter
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { finishFile, GlobalLease } from './global-lease.js'
import { checkSetUp, type DatabaseSource, type GlobalOptions, requireSupervisor } from './global-options.js'
import { hasFailed, isRetried, type TestInfo, UNTIMED, type Use } from './playwright-fixtures.js'
import { followSuites } from './playwright-suites.js'
import type { Path } from './reset-schedule.js'
import type { ServerOptions } from './web-server/server-options.js'

interface WorkerOptions extends GlobalOptions {
  /** Starts the application's server in each worker, on a free port and that worker's database. `baseURL` names it. */
  server?: ServerOptions
}

interface TestFixtures {
  db: [
    (needs: object, use: Use<TestDatabase>, info: TestInfo) => Promise<void>,
    { scope: 'test'; timeout: number },
  ]
}

interface WorkerFixtures {
  db: [
    (needs: object, use: Use<TestDatabase>) => Promise<void>,
    { scope: 'worker'; auto: true; timeout: number },
  ]
}

interface ServerFixtures extends WorkerFixtures {
  serverUrl: [(needs: object, use: Use<string>) => Promise<void>, { scope: 'worker' }]
}

/**
 * The fixture `db`: a database for each test that asks for it.
 *
 * @example
 * export const test = base.extend<{ db: TestDatabase }>(databasePerTest(supervisor))
 */
export function databasePerTest(supervisor: Supervisor): TestFixtures {
  requireSupervisor(supervisor, 'databasePerTest')
  const db = async ({}: object, use: Use<TestDatabase>, info: TestInfo): Promise<void> => {
    const leased = await supervisor.acquire({
      name: info.title,
      file: info.file,
      failed: () => hasFailed(info),
      retried: () => isRetried(info),
      onEnd: () => {},
    })
    await use(leased)
    await leased.release()
  }
  const worker = async ({}: object, use: Use<void>): Promise<void> => {
    await use()
    await finishFile(supervisor)
  }
  const fixtures: TestFixtures = { db: [db, { scope: 'test', ...UNTIMED }] }
  return Object.assign(fixtures, { _pgtestWorker: [worker, { scope: 'worker', auto: true, box: true }] })
}

/**
 * A database and a server for each worker. The database is reset after each test, and is the worker fixture `db`. The
 * server's address is `baseURL`, and for a worker fixture such as a login it is `serverUrl`.
 *
 * @example
 * export const test = base.extend(databasePerWorker(supervisor, { server: { command: ['npm', 'start'] } }))
 */
export function databasePerWorker(
  supervisor: DatabaseSource,
  options: WorkerOptions & { server: ServerOptions },
): ServerFixtures
/**
 * The worker fixture `db`: one database for each worker, which is reset after each test. `DATABASE_URL` and the
 * `PG*` variables name it.
 *
 * @example
 * export const test = base.extend<object, { db: TestDatabase }>(databasePerWorker(supervisor))
 */
export function databasePerWorker(supervisor: DatabaseSource, options?: WorkerOptions): WorkerFixtures
export function databasePerWorker(supervisor: DatabaseSource, given: WorkerOptions = {}): WorkerFixtures {
  checkSetUp('databasePerWorker', supervisor, given, ['server'])
  const { server, ...options } = given
  let lease: GlobalLease | undefined
  const reach = async (path: Path): Promise<void> => {
    await lease?.schedule.endAllBut(path)
    await lease?.schedule.start(path)
  }
  const suitesAround =
    options.retain === 'beforeAll' ? followSuites(reach, () => lease?.schedule) : titledBlocks
  const db = async ({}: object, use: Use<TestDatabase>): Promise<void> => {
    lease = await GlobalLease.of(supervisor, options)
    await use(lease.db)
    await lease.finish()
  }
  const reset = async ({}: object, use: Use<void>, info: TestInfo): Promise<void> => {
    const suites = suitesAround(info)
    await reach(suites)
    await lease?.beforeTest([...suites, { kind: 'test', id: info }], info.title, info.file)
    await use()
    await lease?.afterTest(info, {
      failed: hasFailed(info),
      retried: isRetried(info) && !lease.db.lease.settings.keepFailed,
    })
  }
  const fixtures: WorkerFixtures = { db: [db, { scope: 'worker', auto: true, ...UNTIMED }] }
  if (server !== undefined) {
    const { serverFixtures } =
      require('./web-server/server-fixtures.js') as typeof import('./web-server/server-fixtures.js')
    Object.assign(
      fixtures,
      serverFixtures(server, () => lease as GlobalLease),
    )
  }
  return Object.assign(fixtures, { _pgtestReset: [reset, { auto: true, box: true, ...UNTIMED }] })
}

function titledBlocks({ titlePath }: TestInfo): Path {
  const titles = titlePath.slice(0, -1)
  return titles.map((_, depth) => ({
    kind: depth === 0 ? 'file' : 'block',
    id: JSON.stringify(titles.slice(0, depth + 1)),
  }))
}
