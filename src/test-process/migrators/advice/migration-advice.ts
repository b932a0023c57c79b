import { OLDEST_VERSION } from '../../../shared/config/postgres-need.js'
import { adviceOnCertificate, TRUST_A_CERTIFICATE } from '../../../shared/server/certificate-advice.js'
import { existingRolesIn } from '../../../shared/server/existing-roles.js'
import { identifier } from '../../../shared/server/sql.js'
import { adviceOnExtension, libraryToPreload } from './extension-advice.js'
import { adviceOnRecipe } from './recipe-advice.js'

const NEEDS_LOGICAL = /logical decoding requires \\?"?wal_level/

const OLD_PG_DUMP = /server version: (\d+).*?pg_dump(?:all)? version: (\d+)/

const INSISTS_ON_TLS = /server does not support SSL|SSL is not enabled on the server|server refused TLS/
/** What psql, Go's drivers and the server itself say to an option of the URL that only pg knows. */
const PG_ONLY_OPTION = /sslmode.{0,12}"no-verify|sslmode is invalid|parameter:? \\?"uselibpqcompat/

/** The server that a migration failed on. */
interface Context {
  readonly embedded: boolean
}

/** What to do about a failed migration. Only the message is read, so that it serves for any tool's output. */
export function adviceOnMigration(message: string, context: Context): string | undefined {
  return (
    adviceOnRecipe(message) ??
    adviceOnExtension(message, context.embedded) ??
    onServerSetting(message, context) ??
    onExistingRole(message) ??
    onOldPgDump(message, context) ??
    onTls(message)
  )
}

function onServerSetting(message: string, { embedded }: Context): string | undefined {
  const library = libraryToPreload(message)
  const setting = NEEDS_LOGICAL.test(message)
    ? 'wal_level=logical'
    : library && `shared_preload_libraries=${library}`
  if (!setting) return undefined
  return embedded
    ? `The embedded server takes its settings from a variable, so edit none of its files. Add this line to .env.test, or add the setting to such a line after a semicolon:\n  PGTEST_SERVER_SETTINGS=${setting}`
    : `Set ${setting} in that server's configuration, and restart it.`
}

function onTls(message: string): string | undefined {
  if (PG_ONLY_OPTION.test(message))
    return `Only pg knows that way to skip the check of a certificate. ${TRUST_A_CERTIFICATE}`
  if (!INSISTS_ON_TLS.test(message)) return adviceOnCertificate(message)
  return (
    "The tool insists on TLS, but it connects to the tests' server itself, which has none. If the tool turns TLS off for " +
    "localhost, add this to the Supervisor's options:\n" +
    "  env: db => ({ ...db.env, DATABASE_URL: db.url.replace('@127.0.0.1:', '@localhost:') })\n" +
    "Otherwise, add this to the tool's settings:\n" +
    "  ssl: process.env.PGSSLMODE !== 'disable'"
  )
}

/** Some tools save the schema by pg_dump after they have migrated, and pg_dump refuses a server that is newer than itself. */
function onOldPgDump(message: string, { embedded }: Context): string | undefined {
  const [, server, tool] = OLD_PG_DUMP.exec(message) ?? []
  if (!server) return undefined
  const remedy = `Turn the tool's schema dump off for tests, or put the pg_dump of PostgreSQL ${server} first on PATH.`
  return embedded && Number(tool) >= OLDEST_VERSION
    ? `${remedy} Or test on the version that you have, by this line in .env.test:\n  PGTEST_POSTGRES=${tool}`
    : remedy
}

/** Roles belong to the server, so one that a migration made is still there when the template is built again. */
function onExistingRole(message: string): string | undefined {
  const [role] = existingRolesIn(message)
  if (!role) return undefined
  const quote = role.includes('$') ? '$role$' : '$$'
  return (
    'Roles belong to the whole server, and outlive templates. Let the migration accept one that exists, with the ' +
    `role's options after its name:\n  DO ${quote} BEGIN CREATE ROLE ${identifier(role)}; ` +
    `EXCEPTION WHEN duplicate_object THEN NULL; END ${quote};`
  )
}
