import { scopeOf, type TestContext } from './client/scope/scope-of.js'
import { TestDatabase } from './client/test-database.js'
import type { Options } from './config/options.js'
import type { Settings } from './config/settings.js'
import { atExit } from './pool/at-exit.js'
import type { Lease } from './pool/lease.js'
import { Tenancy } from './tenancy.js'

/** The options of `newTestDatabase` and `newTestSchema`. */
export type SingleLeaseOptions = Omit<Options, 'max' | 'acquireTimeoutMs'>

export const SINGLE_LEASE_OPTIONS = ['migrator', 'keepFailed', 'connection', 'role', 'leaks']

/** A lease with no Supervisor: its test's end, or else the process's, ends it. */
export async function holdSingleLease(
  t: TestContext | undefined,
  settings: Settings,
  obtain: (test: string | undefined) => Promise<Lease>,
): Promise<TestDatabase> {
  const scope = scopeOf(t)
  const cancelAtExit = atExit(() => tenancy.evict())
  const tenancy: Tenancy = new Tenancy(settings, scope, cancelAtExit)
  return new TestDatabase(await tenancy.begin(obtain(scope?.name)), tenancy)
}
