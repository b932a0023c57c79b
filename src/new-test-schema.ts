import type { TestContext } from './client/scope/scope-of.js'
import type { TestDatabase } from './client/test-database.js'
import { readSettings } from './config/settings.js'
import { PgtestError } from './errors.js'
import { sourceOf } from './migrators/clone-of.js'
import { holdSingleLease, SINGLE_LEASE_OPTIONS, type SingleLeaseOptions } from './single-lease.js'

/**
 * A new, migrated schema in the connection's own database, for users who cannot create databases. It is the
 * whole `search_path` of `url`, `config`, `env` and `pool`. Whatever names another schema is not isolated.
 */
export async function newTestSchema(t?: TestContext, options?: SingleLeaseOptions): Promise<TestDatabase> {
  const settings = readSettings(options, SINGLE_LEASE_OPTIONS)
  if (sourceOf(settings.migrators)) {
    throw new PgtestError('INVALID_CONFIG', 'cloneOf copies a database, not a schema. Use newTestDatabase.')
  }
  const { SchemaLease } = require('./pool/schema-lease.js') as typeof import('./pool/schema-lease.js')
  return holdSingleLease(t, settings, test => SchemaLease.open(settings, test))
}
