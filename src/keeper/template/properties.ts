import type { Connection } from '../../shared/server/connection.js'
import { identifier, literal } from '../../shared/server/sql.js'

/** Settings whose stored value is a list of quoted names, which must be given back as a list. */
const LIST_SETTINGS = [
  'search_path',
  'temp_tablespaces',
  'session_preload_libraries',
  'local_preload_libraries',
]

/** What belongs to a database but is not copied with it. */
export interface Properties {
  readonly settings: readonly { role: string | null; assignment: string }[]
  /** Null while it has the default grants. */
  readonly grants: readonly { role: string | null; privilege: string; grantable: boolean }[] | null
}

export function readProperties(connection: Connection, database: string): Promise<Properties> {
  return connection.one<Properties>(
    `SELECT
       to_json(ARRAY(
         SELECT json_build_object('role', pg_get_userbyid(nullif(setrole, 0)), 'assignment', assignment)
         FROM pg_db_role_setting, unnest(setconfig) WITH ORDINALITY AS one (assignment, position)
         WHERE setdatabase = pg_database.oid
         ORDER BY setrole, position
       )) AS settings,
       CASE WHEN datacl IS NOT NULL THEN to_json(ARRAY(
         SELECT json_build_object(
           'role', pg_get_userbyid(nullif(grantee, 0)), 'privilege', privilege_type, 'grantable', is_grantable)
         FROM aclexplode(nullif(datacl, '{}'))
       )) END AS grants
     FROM pg_database
     WHERE datname = $1`,
    [database],
  )
}

/** The statements that give a new database these properties. */
export function setUpStatements({ settings, grants }: Properties, name: string, owner: string): string[] {
  const database = `DATABASE ${identifier(name)}`
  const statements = settings.map(({ role, assignment }) => {
    const [, key = '', value = ''] = /^([^=]*)=(.*)$/s.exec(assignment) ?? []
    const values = LIST_SETTINGS.includes(key) ? namesIn(value) : [value]
    const target = role === null ? database : `ROLE ${identifier(role)} IN ${database}`
    return `ALTER ${target} SET ${identifier(key)} TO ${values.map(literal).join(', ')}`
  })
  if (grants) statements.push(`REVOKE ALL ON ${database} FROM PUBLIC, ${identifier(owner)}`)
  for (const { role, privilege, grantable } of grants ?? []) {
    const grantee = role === null ? 'PUBLIC' : identifier(role)
    statements.push(`GRANT ${privilege} ON ${database} TO ${grantee}${grantable ? ' WITH GRANT OPTION' : ''}`)
  }
  return statements
}

function namesIn(list: string): string[] {
  const names = list.match(/"(?:[^"]|"")*"|[^,\s]+/g) ?? ['']
  return names.map(name => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name))
}
