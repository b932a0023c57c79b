// The warnings that a migration can print when its work may have gone to the wrong database.
import { type Finding, whereOpened } from '../guard/finding.js'

const MOST_NAMED = 5

export function strayMigrationNotice({ description, whose, attempt, openedAt, remedy }: Finding): string {
  const which = whose === 'developer' ? 'your own database,' : 'another database,'
  const used = attempt.database === undefined ? 'a connection that was already open, perhaps to' : which
  return [
    `WARNING: a migration used ${used} ${description}. What it wrote there stays there, and the tests will not find it.`,
    ...whereOpened(openedAt),
    ...remedy.split('\n'),
    'Then run: npx pgtest-supervisor clean --templates',
    "To make such a connection fail before it can write, give the Supervisor { otherDatabases: 'refuse' }.",
  ].join('\n  ')
}

export function changedOutsideSchemaNotice(database: string, changed: readonly string[]): string {
  const more = changed.length > MOST_NAMED ? `, and ${changed.length - MOST_NAMED} more` : ''
  return (
    `WARNING: while a test's schema was being migrated, your own database "${database}" changed outside ` +
    `that schema: ${changed.slice(0, MOST_NAMED).join(', ')}${more}. A migration that names a schema, such as ` +
    'public, changes the real one, and that is not undone. Take the name out, or use newTestDatabase.'
  )
}

/** `original` describes the developer's own database. */
export function nothingCreatedNotice(target: string, original: string): string {
  return (
    `WARNING: the migrators created nothing in ${target}. If one of them connects by ` +
    `DATABASE_URL, it has migrated your own database, ${original}. Connect it to the target that migrate() is ` +
    'given, and then run: npx pgtest-supervisor clean --templates'
  )
}
