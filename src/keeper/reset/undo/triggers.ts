// A *hook* is anything of the user's that would act on a reset's own statements: a trigger, a rule, an event trigger,
// forced row security, or a publication that refuses a DELETE. Each is read once, with the SQL that switches it off
// and on. A reset wraps its statements in that SQL, within one transaction, so no other session ever sees a hook
// switched off.
import type { Connection } from '../../../shared/server/connection.js'
import type { ResetContext } from '../context.js'
import type { Hook, Inventory, Occasion } from '../inventory.js'

/** The catalogs that switching hooks off and on again writes to. */
export const HOOK_CATALOGS = ['pg_class', 'pg_trigger', 'pg_rewrite', 'pg_event_trigger']

export function readHooks(connection: Connection): Promise<Hook[]> {
  return connection.cached<Hook>(`
    WITH switches ("table", mode, target, name, occasions) AS (
      SELECT tgrelid, tgenabled, 'TABLE ONLY ' || tgrelid::regclass, format('TRIGGER %I', tgname), ARRAY[
        CASE WHEN tgtype & 4 <> 0 THEN 'insert' END,
        CASE WHEN tgtype & 8 <> 0 THEN 'delete' END,
        CASE WHEN tgtype & 32 <> 0 THEN 'truncate' END,
        CASE WHEN tgtype & 1 = 0 AND tgtype & (8 | 16) <> 0 THEN 'cascade' END] -- each DELETE or UPDATE statement
      FROM pg_trigger -- not by tgisinternal, which on PostgreSQL 14 is true for a partition's copy of a trigger
      WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE oid = tgconstraint AND contype <> 't')
      UNION ALL
      SELECT ev_class, ev_enabled, 'TABLE ONLY ' || ev_class::regclass, format('RULE %I', rulename),
        CASE ev_type WHEN '2' THEN '{cascade}' WHEN '3' THEN '{insert}' ELSE '{delete,cascade}'::text[] END
      FROM pg_rewrite WHERE ev_type <> '1' AND ev_class >= 16384 -- 1: SELECT, 2: UPDATE, 3: INSERT, 4: DELETE
      UNION ALL
      SELECT 0, evtenabled, format('EVENT TRIGGER %I', evtname), '', '{ddl}' FROM pg_event_trigger
    )
    SELECT "table", mode::text, to_json(array_remove(occasions, NULL)) AS occasions,
           format('ALTER %s DISABLE %s', target, name) AS off,
           format('ALTER %s ENABLE %s %s', target,
             CASE mode WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, name) AS "on"
    FROM switches WHERE mode <> 'D' AND array_remove(occasions, NULL) <> '{}'
    UNION ALL
    SELECT oid, 'A', '["insert", "delete"]',
           format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', oid::regclass),
           format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', oid::regclass)
    FROM pg_class WHERE relforcerowsecurity AND row_security_active(oid)
    UNION ALL
    SELECT c.oid, 'A', '["delete", "cascade"]',
           format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', c.oid::regclass),
           format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', c.oid::regclass,
             CASE relreplident WHEN 'd' THEN 'DEFAULT' ELSE 'NOTHING' END)
    FROM pg_class c
    WHERE EXISTS (SELECT FROM pg_publication) AND c.oid >= 16384 AND relkind = 'r' AND (
        relreplident = 'n' OR relreplident = 'd'
          AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate)
      ) AND EXISTS (
        SELECT FROM pg_publication, pg_get_publication_tables(pubname) published
        WHERE published.relid = c.oid OR published.relid IN (SELECT pg_partition_ancestors(c.oid))
      )`)
}

/** The hooks that would fire on this context's connection. */
export function hooksOn(
  context: ResetContext,
  schema: Inventory,
  occasion: Occasion,
  tables: ReadonlySet<number>,
): Hook[] {
  const asleep = context.replica ? 'O' : 'R'
  return schema.hooks.filter(
    hook => hook.mode !== asleep && tables.has(hook.table) && hook.occasions.includes(occasion),
  )
}

export function eventTriggers(context: ResetContext, schema: Inventory): Hook[] {
  return hooksOn(context, schema, 'ddl', new Set([0]))
}

/** The statements, between others that switch the hooks off and on. They must run as one transaction. */
export function without(hooks: readonly Hook[], statements: readonly string[]): string[] {
  const distinct = [...new Set(hooks)]
  return [...distinct.map(hook => hook.off), ...statements, ...distinct.reverse().map(hook => hook.on)]
}
