import { IS_ORACLE } from '../oracle/observe.mjs'

const routine = (name, returns, body) =>
  `CREATE FUNCTION public.${name}() RETURNS ${returns} LANGUAGE plpgsql AS $$ BEGIN ${body} END $$`
const audit = what => `IF NOT ${IS_ORACLE} AND to_regclass('public.audit') IS NOT NULL THEN
  INSERT INTO public.audit (what) VALUES (${what}); END IF;`

export const HOOK_PRELUDE = [
  'CREATE TABLE public.audit (id serial, what text)',
  routine('audit_it', 'trigger', `${audit('TG_OP')} RETURN NULL;`),
  routine('audit_ddl', 'event_trigger', audit('TG_TAG')),
  routine('forbid', 'trigger', `IF NOT ${IS_ORACLE} THEN RAISE 'forbidden'; END IF; RETURN OLD;`),
  routine('swallow', 'trigger', `IF ${IS_ORACLE} THEN RETURN OLD; END IF; RETURN NULL;`),
  routine('stamp', 'trigger', `NEW.note := NEW.note || '!'; RETURN NEW;`),
]

const trigger = (when, level, name) => table =>
  `CREATE TRIGGER hook ${when} ON ${table} FOR EACH ${level} EXECUTE FUNCTION public.${name}()`
const rule = (event, action) => table =>
  `CREATE RULE hook AS ON ${event} TO ${table} WHERE NOT ${IS_ORACLE} DO ${action}`

/** What may run when a table is written to, and so when it is reset. */
export const HOOKS = {
  'row audit': trigger('AFTER INSERT OR UPDATE OR DELETE', 'ROW', 'audit_it'),
  'statement audit': trigger('AFTER INSERT OR DELETE OR TRUNCATE', 'STATEMENT', 'audit_it'),
  'no deletes': trigger('BEFORE DELETE', 'ROW', 'forbid'),
  'no emptying': trigger('BEFORE DELETE OR TRUNCATE', 'STATEMENT', 'forbid'),
  'swallowed deletes': trigger('BEFORE DELETE', 'ROW', 'swallow'),
  'stamped rows': trigger('BEFORE INSERT OR UPDATE', 'ROW', 'stamp'),
  'deferred audit': table => `CREATE CONSTRAINT TRIGGER hook AFTER INSERT OR DELETE ON ${table}
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION public.audit_it()`,
  'rule against deletes': rule('DELETE', 'INSTEAD NOTHING'),
  'rule that audits': rule('DELETE', `ALSO INSERT INTO public.audit (what) VALUES ('rule')`),
}

export const MODES = ['ENABLE', 'ENABLE ALWAYS', 'ENABLE REPLICA', 'DISABLE']

export function hookStatements(table, { hook, mode }) {
  const create = HOOKS[hook](table)
  return [
    create,
    `ALTER TABLE ${table} ${mode} ${create.startsWith('CREATE RULE') ? 'RULE' : 'TRIGGER'} hook`,
  ]
}

export function policyStatements(table, security) {
  return [
    `CREATE POLICY even ON ${table} USING (n % 2 = 0 OR ${IS_ORACLE}) WITH CHECK (true)`,
    `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`,
    ...(security === 'forced' ? [`ALTER TABLE ${table} FORCE ROW LEVEL SECURITY`] : []),
  ]
}
