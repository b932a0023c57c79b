import type { TestContext } from './client/scope/scope-of.js'
import type { TestDatabase } from './client/test-database.js'
import { readSettings } from './config/settings.js'
import type { Lease } from './pool/lease.js'
import { Provider } from './pool/provider.js'
import type { Operation } from './reset/operation.js'
import { recreate } from './reset/operations/recreate.js'
import { holdSingleLease, SINGLE_LEASE_OPTIONS, type SingleLeaseOptions } from './single-lease.js'

/** A brand-new database that is dropped on release. Simpler than a Supervisor, and much slower. */
export async function newTestDatabase(t?: TestContext, options?: SingleLeaseOptions): Promise<TestDatabase> {
  const settings = readSettings(options, SINGLE_LEASE_OPTIONS)
  const provider = new Provider(settings, recreate() as Operation)
  const rest = (): Promise<void> => provider.rest({ drop: true })
  return holdSingleLease(t, settings, async (test): Promise<Lease> => {
    const lease = await provider.lease(test).catch(error => rest().then(() => Promise.reject(error)))
    const end = lease.end.bind(lease)
    return Object.assign(lease, { end: outcome => end(outcome).finally(rest) } satisfies Partial<Lease>)
  })
}
