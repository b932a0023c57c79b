import { pathLiteral, shippedFile } from './spell.js'

const NEEDS_SUPABASE = new RegExp(
  [
    'schema "(auth|extensions|storage)" does not exist',
    'relation "(auth\\.users|storage\\.(buckets|objects))" does not exist',
    'role "(anon|authenticated|service_role|supabase_\\w+)" does not exist',
    'publication "supabase_realtime" does not exist',
  ].join('|'),
)
const NEEDS_PG_CRON = new RegExp(
  [
    'extension "pg_cron" (is not available|does not exist)',
    'pg_cron\\.control',
    'pg_cron can only be loaded',
    'cron\\.database_name',
    'can only create extension in database',
    'schema "cron" does not exist',
  ].join('|'),
)

/** Whether the error is for want of something that one of the SQL files in `recipes/` stands in for. */
export function isSuppliedByRecipe(message: string): boolean {
  return NEEDS_SUPABASE.test(message) || NEEDS_PG_CRON.test(message)
}

export function adviceOnRecipe(message: string): string | undefined {
  if (NEEDS_PG_CRON.test(message)) {
    return (
      'pg_cron works in only one database of a server, so no test can have it. Leave out its CREATE EXTENSION, ' +
      `and ${runFirst('a stand-in that records jobs', 'pg_cron')}`
    )
  }
  if (!NEEDS_SUPABASE.test(message)) return undefined
  return `If these are Supabase's migrations, ${runFirst('a stand-in for its roles and schemas', 'supabase')}`
}

function runFirst(what: string, recipe: string): string {
  const path = pathLiteral(shippedFile(`recipes/${recipe}.sql`))
  return (
    `put ${what} first in the list of migrators: sqlMigrations(${path})\n` +
    `${shippedFile('docs/migrations.md')} explains it.`
  )
}
