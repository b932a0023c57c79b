import { PgtestError } from '../../errors.js'
import type { Options } from '../../shared/config/options.js'
import { readSettings, type Settings } from '../../shared/config/settings.js'
import type { TestId } from '../../shared/link/lease-types.js'
import { sourceOf } from '../migrators/clone-of.js'
import { atExit } from './at-exit.js'
import { ClientLease, type Granted } from './client-lease.js'
import { KeeperClient } from './keeper-client.js'
import { recreate } from './reset-operations.js'
import { scopeOf, type TestContext } from './scope/scope-of.js'
import { TestDatabase } from './test-database.js'

/** The options of `newTestDatabase` and `newTestSchema`. */
export type SingleLeaseOptions = Omit<Options, 'max' | 'acquireTimeoutMs'>

const SCHEMA_OPTIONS = [
  'migrator',
  'keepFailed',
  'connection',
  'postgres',
  'role',
  'leaks',
  'env',
  'otherDatabases',
]
const DATABASE_OPTIONS = [...SCHEMA_OPTIONS, 'gateway', 'warmBackends', 'locale', 'templateMaxAgeMs']

/** A brand-new database that is dropped on release. Simpler than a Supervisor, and much slower. */
export async function newTestDatabase(t?: TestContext, options?: SingleLeaseOptions): Promise<TestDatabase> {
  return leaseOne(t, readSettings(options, DATABASE_OPTIONS), (keeper, test) => keeper.acquire(test))
}

/**
 * A new, migrated schema in the connection's own database, for users who cannot create databases. It is the
 * whole `search_path` of `url`, `config`, `env` and `pool`. Whatever names another schema is not isolated.
 */
export async function newTestSchema(
  t?: TestContext,
  options?: Omit<SingleLeaseOptions, 'gateway' | 'warmBackends' | 'locale' | 'templateMaxAgeMs'>,
): Promise<TestDatabase> {
  const settings = readSettings(options, SCHEMA_OPTIONS)
  if (sourceOf(settings.migrators)) {
    throw new PgtestError('INVALID_CONFIG', 'cloneOf copies a database, not a schema. Use newTestDatabase.')
  }
  return leaseOne(t, settings, (keeper, test) => keeper.acquireSchema(test))
}

/** A lease with no Supervisor: its test's end, or else the process's, ends it. */
async function leaseOne(
  t: TestContext | undefined,
  settings: Settings,
  obtain: (keeper: KeeperClient, test: TestId) => Promise<Granted>,
): Promise<TestDatabase> {
  const keeper = new KeeperClient(settings, recreate())
  const lease: ClientLease = new ClientLease(settings, scopeOf(t), async () => {
    cancelAtExit()
    await keeper.leave('closed')
  })
  const cancelAtExit = atExit(() => lease.evict())
  await lease.begin(obtain(keeper, lease.test))
  return new TestDatabase(lease)
}
