import { PgtestError } from '../../errors.js'
import type { Server } from './server.js'
import { identifier } from './sql.js'

/** Drops one of our schemas, unless that would take something outside it along. The caller holds its lock. */
export async function dropSchema({ control }: Server, name: string): Promise<void> {
  const outsiders = await control.run<{ type: string; identity: string }>(
    `WITH RECURSIVE dependents (classid, objid, objsubid, deptype) AS (
       SELECT tableoid, oid, 0, 'i'::"char" FROM pg_namespace WHERE nspname = $1
       UNION
       SELECT next.classid, next.objid, next.objsubid, next.deptype
       FROM dependents
       JOIN pg_depend next ON (next.refclassid, next.refobjid) = (dependents.classid, dependents.objid)
     )
     SELECT DISTINCT type, identity
     FROM dependents, pg_identify_object(classid, objid, objsubid)
     WHERE deptype IN ('n', 'a') -- not an internal part, nor an extension's member
       AND type <> 'extension'
       -- A trigger, rule, policy or default has no schema, but is named with its table.
       AND NOT coalesce(schema = $1 OR schema ~ '^pg_(toast|temp)', strpos(identity, $1) > 0)`,
    [name],
  )
  if (outsiders.length > 0) {
    const list = outsiders.map(({ type, identity }) => `${type} ${identity}`).join(', ')
    const message = `The schema ${name} was left, because objects outside it depend on it: ${list}. Drop them, then run: npx pgtest-supervisor clean`
    throw new PgtestError('SERVER_ERROR', message)
  }
  await control.run(`DROP SCHEMA IF EXISTS ${identifier(name)} CASCADE`)
}
