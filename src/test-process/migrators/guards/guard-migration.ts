import type { ClientConfig } from 'pg'
import { PgtestError } from '../../../errors.js'
import { configOf } from '../../../shared/config/address.js'
import { describeOriginal } from '../../../shared/config/redirect.js'
import type { Destination } from '../../../shared/link/migration.js'
import { requireDatabase } from '../../../shared/server/require-database.js'
import { say } from '../../../shared/support/say.js'
import { type Finding, whereOpened } from '../../guard/finding.js'
import { placeOf } from '../../guard/rule.js'
import { withGuard } from '../../guard/with-guard.js'
import type { Migration } from '../run-migrators.js'
import { leasedSchemaOf } from './leased-schema.js'
import { type DatabaseObject, isEmpty, readObjects } from './objects.js'
import { withClient } from './with-client.js'

const MOST_NAMED = 5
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
  const watched = (): Promise<void> =>
    withGuard({ policy, during: 'migration', servers, embedded, warn }, migrate)
  if (schema) await guardSchema(schema, config, watched)
  else await withClient(config, client => requireDatabase(client, String(config.database))).then(watched)
  if (migrators.length > 0) await warnIfEmpty(config, schema)
}

function warn({ description, whose, attempt, openedAt, remedy }: Finding): void {
  const which = whose === 'developer' ? 'your own database,' : 'another database,'
  const used = attempt.database === undefined ? 'a connection that was already open, perhaps to' : which
  const lines = [
    `WARNING: a migration used ${used} ${description}. What it wrote there stays there, and the tests will not find it.`,
    ...whereOpened(openedAt),
    ...remedy.split('\n'),
    'Then run: npx pgtest-supervisor clean --templates',
    "To make such a connection fail before it can write, give the Supervisor { otherDatabases: 'refuse' }.",
  ]
  say(lines.join('\n  '))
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
  const more = changed.length > MOST_NAMED ? `, and ${changed.length - MOST_NAMED} more` : ''
  say(
    `WARNING: while a test's schema was being migrated, your own database "${config.database}" changed outside ` +
      `that schema: ${changed.slice(0, MOST_NAMED).join(', ')}${more}. A migration that names a schema, such as ` +
      'public, changes the real one, and that is not undone. Take the name out, or use newTestDatabase.',
  )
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
  say(
    `WARNING: the migrators created nothing in ${schema ?? config.database}. If one of them connects by ` +
      `DATABASE_URL, it has migrated your own database, ${original}. Connect it to the target that migrate() is ` +
      'given, and then run: npx pgtest-supervisor clean --templates',
  )
}
