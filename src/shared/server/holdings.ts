import { birthmarkOf } from './create-database.js'
import { type DatedLabel, parseLabel } from './label.js'
import { isOurName, PREFIX } from './names.js'
import type { Server } from './server.js'

/** The connection limit of a database whose drop was interrupted. It can only be dropped again. */
const INVALID = -2

/** A database or schema that is provably ours. */
export interface Holding {
  readonly type: 'database' | 'schema'
  readonly name: string
  readonly owner: string
  /** Absent if it is half made or half dropped. */
  readonly label?: DatedLabel
}

interface Row extends Omit<Holding, 'label'> {
  readonly comment: string | null
  readonly connectionLimit: number | null
}

/**
 * What we made on this server and may manage: all of it, or the one called `name`. Schemas are those of the
 * connection's database. A template's bulky facts come only when it is asked for by name.
 */
export async function findHoldings(server: Server, name?: string): Promise<Holding[]> {
  const rows = await server.control.run<Row>(
    `SELECT type, name, pg_get_userbyid(owner) AS owner, "connectionLimit",
            CASE
              WHEN name = $2 OR strpos(comment, ',"facts":') = 0 THEN comment
              ELSE split_part(comment, ',"facts":', 1) || '}'
            END AS comment
     FROM (
       SELECT 'database', datname, datdba, datconnlimit, description
       FROM pg_database
       LEFT JOIN pg_shdescription ON objoid = oid AND classoid = 'pg_database'::regclass
       UNION ALL
       SELECT 'schema', nspname, nspowner, NULL, description
       FROM pg_namespace
       LEFT JOIN pg_description ON objoid = oid AND classoid = 'pg_namespace'::regclass
     ) AS found (type, name, owner, "connectionLimit", comment)
     WHERE starts_with(name, $1) AND name = coalesce($2, name) AND pg_has_role(owner, 'USAGE')
     ORDER BY name`,
    [PREFIX, name],
  )
  return rows.flatMap(({ comment, connectionLimit, ...holding }) => {
    const label = parseLabel(holding.name, comment)
    if (label) return connectionLimit === INVALID ? holding : { ...holding, label }
    // An interrupted drop overwrites the limit that marks a database as ours before it has its comment.
    const isMarked =
      connectionLimit === birthmarkOf(holding.name) ||
      (connectionLimit === INVALID && isOurName(holding.name))
    return comment === null && isMarked ? holding : []
  })
}
