import type { Client, QueryResult } from 'pg'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { MigrationTarget, Migrator } from '../../migrator.js'
import { configOf, ignoringShell, urlOf } from '../../shared/config/address.js'
import { maskError, maskText } from '../../shared/config/mask.js'
import type { Settings } from '../../shared/config/settings.js'
import { type Destination, MIGRATION_MS, type WarnedLabel } from '../../shared/link/migration.js'
import { within } from '../../shared/support/time.js'
import { leasedSchemaOf } from './checks/leased-schema.js'
import { withClient } from './checks/with-client.js'
import { type Declared, describeDeclared, targetVariables } from './declared-variables.js'
import { describeError } from './describe-error.js'
import { collectWarnings } from './warnings.js'

/** The migrators, and the options that decide what they may reach. */
export type Migration = Declared & Pick<Settings, 'migrators' | 'otherDatabases'>

export async function hashesOf({ migrators, env }: Migration): Promise<string[]> {
  const hashOf = async (migrator: Migrator): Promise<string> => {
    try {
      const hash = await within(MIGRATION_MS, "a migrator's hash()", Promise.resolve(migrator.hash()))
      if (typeof hash === 'string') return hash + describeDeclared(migrator, env)
      throw new PgtestError(
        'INVALID_MIGRATIONS',
        `A migrator's hash() must give a string, not ${typeof hash}.`,
      )
    } catch (error) {
      if (isOurs(error)) throw error
      throw new PgtestError('INVALID_MIGRATIONS', `A migrator's hash() threw: ${messageOf(error)}`, error)
    }
  }
  return Promise.all(migrators.map(hashOf))
}

/** Runs the migrators in order. */
export async function migrate(migration: Migration, given: Destination): Promise<void> {
  const { migrators } = migration
  const destination = given.embedded
    ? { ...given, address: ignoringShell(given.address), adminAddress: ignoringShell(given.adminAddress) }
    : given
  try {
    const { guardMigration } =
      require('./checks/guard-migration.js') as typeof import('./checks/guard-migration.js')
    const runAll = async (): Promise<void> => {
      for (const migrator of migrators) await runOne(migrator, migration, destination)
    }
    const isTemplate = migrators.length > 0 && leasedSchemaOf(configOf(destination.address)) === undefined
    await guardMigration(
      migration,
      destination,
      isTemplate ? () => fillTemplate(destination, runAll) : runAll,
    )
  } catch (error) {
    const message = isOurs(error) ? error.message : `The migrator failed: ${describeError(error)}`
    const { code, cause } = isOurs(error) ? error : { code: 'MIGRATION_FAILED' as const, cause: error }
    const passwords = [destination.address, destination.adminAddress].flatMap(
      ({ password }) => password ?? [],
    )
    const { adviceOnMigration } =
      require('./advice/migration-advice.js') as typeof import('./advice/migration-advice.js')
    const lines = [maskText(message, passwords), adviceOnMigration(message, destination) ?? []].flat()
    throw new PgtestError(code, lines.join('\n'), maskError(cause, passwords))
  }
}

async function fillTemplate(
  { address, adminAddress }: Destination,
  runAll: () => Promise<void>,
): Promise<void> {
  const { withoutIdleTimeouts } =
    require('./checks/without-idle-timeouts.js') as typeof import('./checks/without-idle-timeouts.js')
  const { labelSql } =
    require('../../shared/server/label.js') as typeof import('../../shared/server/label.js')
  const [own, admin] = [configOf(address), configOf(adminAddress)]
  const asAdmin = own.user === admin.user ? runAll : () => withoutIdleTimeouts(admin, runAll)
  const warnings = await collectWarnings(address.database, () => withoutIdleTimeouts(own, asAdmin))
  const label: WarnedLabel = { kind: 'building', warnings }
  if (warnings.length > 0) await withClient(admin, client => client.query(labelSql(address.database, label)))
}

async function runOne(
  migrator: Migrator,
  declared: Declared,
  { address, adminAddress }: Destination,
): Promise<void> {
  // Every test process hashes its migrators, but few run them, so the rest need not load pg.
  const { connect, disconnect, socketOf } =
    require('../../shared/server/connect.js') as typeof import('../../shared/server/connect.js')
  let client: Promise<Client> | undefined
  let inTransaction = false
  // After the server has ended a session, pg says only that its client is not queryable.
  let lost: unknown
  const open = async (): Promise<Client> => {
    const opened = await connect(address)
    opened.connection.prependListener('readyForQuery', ({ status }) => (inTransaction = status !== 'I'))
    return opened.on('drain', () => socketOf(opened).unref()).on('error', error => (lost ??= error))
  }
  const env = targetVariables(declared, address, adminAddress)
  const target: MigrationTarget = {
    // Getters, so that logging the target shows no password.
    get url(): string {
      return urlOf(address)
    },
    get adminUrl(): string {
      return urlOf(adminAddress)
    },
    get env(): Record<string, string> {
      return env
    },
    config: configOf(address),
    async query(text: string, values?: unknown[]): Promise<QueryResult> {
      const opened = await (client ??= open())
      socketOf(opened).ref()
      return opened.query(text, values).catch(error => Promise.reject(lost ?? error))
    },
  }
  try {
    await within(MIGRATION_MS, 'the migrator to finish', Promise.resolve(migrator.migrate(target)))
    if (inTransaction)
      throw new Error('it left a transaction open, whose work would be lost. End it with COMMIT.')
  } finally {
    await client?.then(disconnect, () => {})
  }
}

function isOurs(error: unknown): error is PgtestError {
  return (error as Error | undefined)?.name === 'PgtestError' && codeOf(error) !== undefined
}
