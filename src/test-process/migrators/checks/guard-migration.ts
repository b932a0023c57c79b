import type { ClientConfig } from 'pg'
import { PgtestError } from '../../../errors.js'
import { configOf } from '../../../shared/config/address.js'
import { describeOriginal } from '../../../shared/config/redirect.js'
import type { Destination } from '../../../shared/link/migration.js'
import { requireDatabase } from '../../../shared/server/require-database.js'
import { say } from '../../../shared/support/say.js'
import type { Finding } from '../../guard/finding.js'
import { placeOf } from '../../guard/rule.js'
import { withGuard } from '../../guard/with-guard.js'
import { changedOutsideSchemaNotice, nothingCreatedNotice, strayMigrationNotice } from '../notices.js'
import type { Migration } from '../run-migrators.js'
import { leasedSchemaOf } from './leased-schema.js'
import { type DatabaseObject, isEmpty, readObjects } from './objects.js'
import { withClient } from './with-client.js'

/** A schema is migrated for every test, and one warning about an object is enough. */
const warnedOf = new Set<string>()

/**
 * Runs `migrate`, which applies the migrators, under the guard. The guard cannot see native code or programs other
 * than Node, so afterwards this also speaks up if the work seems to have gone somewhere else.
 */
export async function guardMigration(
  { migrators, otherDatabases: policy }: Migration,
  { address, embedded }: Destination,
  migrate: () => Promise<void>,
): Promise<void> {
  const config = configOf(address)
  const schema = leasedSchemaOf(config)
  const servers = [placeOf(address)]
  const warn = (finding: Finding): void => say(strayMigrationNotice(finding))
  const watched = (): Promise<void> =>
    withGuard({ policy, during: 'migration', servers, embedded, warn }, migrate)
  if (schema) await guardSchema(schema, config, watched)
  else await withClient(config, client => requireDatabase(client, String(config.database))).then(watched)
  if (migrators.length > 0) await warnIfEmpty(config, schema)
}

async function guardSchema(
  schema: string,
  config: ClientConfig,
  migrate: () => Promise<void>,
): Promise<void> {
  const before = await withClient(config, async client => {
    const { rows } = await client.query('SHOW search_path')
    if (rows[0].search_path === schema) return readObjects(client)
    throw new PgtestError(
      'UNSUPPORTED_SERVER',
      `The connection ignores the search_path that confines a test to its schema, so the test would use the real ` +
        `tables of "${config.database}". A pooler that drops the "options" parameter does this. Use PostgreSQL's own port.`,
    )
  })
  try {
    await migrate()
  } finally {
    // A migration that fails may have done harm first. Its error matters more than one from this check.
    warnOfChanges(config, before, await withClient(config, readObjects).catch(() => before))
  }
}

/** This is only a warning, because the developer may be changing the database at the same moment. */
function warnOfChanges(config: ClientConfig, before: DatabaseObject[], after: DatabaseObject[]): void {
  const changed = [...new Set([...missingFrom(before, after), ...missingFrom(after, before)])]
  if (changed.every(description => warnedOf.has(description))) return
  for (const description of changed) warnedOf.add(description)
  say(changedOutsideSchemaNotice(String(config.database), changed))
}

function missingFrom(these: DatabaseObject[], candidates: DatabaseObject[]): string[] {
  const keyOf = ({ description, version }: DatabaseObject): string => `${description} ${version}`
  const keys = new Set(these.map(keyOf))
  return candidates.filter(object => !keys.has(keyOf(object))).map(({ description }) => description)
}

/** A custom migrator that calls the application's own code migrates whatever the application is connected to. */
async function warnIfEmpty(config: ClientConfig, schema: string | undefined): Promise<void> {
  const original = describeOriginal()
  if (!original || !(await withClient(config, client => isEmpty(client, schema)))) return
  say(nothingCreatedNotice(schema ?? String(config.database), original))
}
