// A migrator runs once, in a test process, but what it warns of concerns every run that uses its template. So the
// warnings are left in the comment of the unfinished template, from which the keeper takes them.
import { say } from '../../shared/support/say.js'

/** By the name of a template that this process is building. */
const collected = new Map<string, string[]>()
/** A schema is migrated for every test, and one warning is enough. */
const said = new Set<string>()

/** Warns about the migration of a database. If that is not a template, the user is told at once. */
export function warnAbout(database: string, warning: string): void {
  const warnings = collected.get(database)
  if (warnings) warnings.push(warning)
  else if (!said.has(warning)) say(warning)
  said.add(warning)
}

/** Runs the migrators of a template, and returns their warnings. */
export async function collectWarnings(template: string, migrate: () => Promise<void>): Promise<string[]> {
  const warnings: string[] = []
  collected.set(template, warnings)
  await migrate().finally(() => collected.delete(template))
  return warnings
}
