import { commandFor, type Invocation } from '../../config/invocation.js'
import { adviceOnExtension } from './extension-advice.js'
import { adviceOnRecipe } from './recipe-advice.js'

const NEEDS_LOGICAL = /logical decoding requires \\?"?wal_level/
const NEEDS_PRELOAD =
  /(\w+)\\?"? (?:must|can only) be (?:pre)?loaded (?:via|with|in|by) \\?"?shared_preload_libraries/

/** The server that a migration failed on. */
interface Context {
  readonly embedded: boolean
  readonly invocation?: Invocation
}

/** What to do about a failed migration. Only the message is read, so that it serves for any tool's output. */
export function adviceOnMigration(message: string, context: Context): string | undefined {
  return (
    adviceOnRecipe(message) ??
    adviceOnExtension(message, context.embedded) ??
    onServerSetting(message, context) ??
    onExistingRole(message, context)
  )
}

function onServerSetting(message: string, { embedded }: Context): string | undefined {
  const library = NEEDS_PRELOAD.exec(message)?.[1]
  const setting = NEEDS_LOGICAL.test(message)
    ? 'wal_level=logical'
    : library && `shared_preload_libraries=${library}`
  if (!setting) return undefined
  return embedded
    ? `Add this line to .env.test, or add the setting to such a line after a semicolon:\n  PGTEST_SERVER_SETTINGS=${setting}`
    : `Set ${setting} in that server's configuration, and restart it.`
}

/** Roles belong to the server, so one that a migration made is still there when the template is built again. */
function onExistingRole(message: string, { embedded, invocation }: Context): string | undefined {
  const [, role] = /role ("[^"]+") already exists/.exec(message) ?? []
  if (!role) return undefined
  const clean = invocation ? commandFor({ invocation }, 'clean --all') : 'npx pgtest-supervisor clean --all'
  const remedy = embedded ? clean : `${clean}, and then DROP ROLE ${role};`
  return `Roles outlive templates, so an earlier build probably made it. To start afresh, run: ${remedy}`
}
