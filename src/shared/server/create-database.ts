import { messageOf } from '../../errors.js'
import { digest, randomId } from '../support/ids.js'
import { sqlStateOf } from './connection.js'
import { type Label, labelSql } from './label.js'
import { isOurName, PREFIX, SUFFIX } from './names.js'
import type { Server } from './server.js'
import { identifier, literal } from './sql.js'
import { blamingWorkers, endWorkers } from './workers.js'

const OBJECT_IN_USE = '55006'

/**
 * CREATE DATABASE cannot share a transaction with COMMENT, and we may die between the two. So a database
 * is created closed to connections, and with this connection limit, which nobody else would choose. The limit
 * proves that it is ours until it has been labelled, and then both are lifted.
 */
export function birthmarkOf(name: string): number {
  return 2 ** 30 + Number.parseInt(digest(['pgtest', name], 7), 16)
}

/** A name for a database that is not a template. */
export function newDatabaseName(): string {
  return PREFIX + randomId() + SUFFIX
}

export interface NewDatabase {
  readonly name: string
  readonly from: string
  readonly owner: string
  readonly label: Label
  /** An ICU locale, which only a copy of template0 may be given. Other copies have their original's. */
  readonly locale?: string
  /** Statements to run with the labelling. */
  readonly setUp?: readonly string[]
}

/** The caller holds the lock on `name`. */
export async function createDatabase(server: Server, database: NewDatabase): Promise<void> {
  const name = identifier(database.name)
  // FILE_COPY is several times quicker, but syncs every file and forces checkpoints where fsync is on.
  const strategy = !server.traits.fsync && server.traits.version >= 15 ? 'STRATEGY FILE_COPY' : ''
  const locale =
    database.locale === undefined ? '' : `LOCALE_PROVIDER icu ICU_LOCALE ${literal(database.locale)}`
  const create = `
    CREATE DATABASE ${name} TEMPLATE ${identifier(database.from)} OWNER ${identifier(database.owner)}
      ALLOW_CONNECTIONS false CONNECTION LIMIT ${birthmarkOf(database.name)} ${strategy} ${locale}`
  if (isOurName(database.from)) await endWorkers(server.control, database.from)
  try {
    await (server.embedded && server.traits.version >= 18
      ? cloningFiles(server, create)
      : server.control.run(create))
  } catch (error) {
    throw sqlStateOf(error) === OBJECT_IN_USE
      ? await blamingWorkers(error, server.control, database.from)
      : error
  }
  await server.control.run(
    [
      labelSql(database.name, database.label),
      `ALTER DATABASE ${name} ALLOW_CONNECTIONS true CONNECTION LIMIT -1`,
      ...(database.setUp ?? []),
    ].join(';\n'),
  )
}

/** The file system can then share a file's blocks with its copy, as APFS, XFS and Btrfs do. A setting of the user's wins. */
async function cloningFiles({ control }: Server, create: string): Promise<void> {
  await control.cached(`
    SELECT set_config(name, 'clone', false) FROM pg_settings
    WHERE name = 'file_copy_method' AND source = 'default' AND 'clone' = ANY (enumvals)`)
  await control.run(create).catch(async error => {
    if (!/could not clone file/.test(messageOf(error))) throw error
    await control.run('SET file_copy_method = copy')
    await control.run(create)
  })
}
