// Row-level security does not bind a superuser or a table's owner. So if the application usually logs in as a role of
// its own, and the tests log in as ours, they see every tenant's rows, and a broken policy fails none of them.

import { parseDatabaseUrl } from '../../shared/config/redirect/database-url.js'
import { say } from '../../shared/support/say.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { boundRoleNotice } from './notices.js'

/** A table whose policies bind the role `$1` but not this session, and on which the migrations have let that role work. */
const PROTECTED_TABLE = `
  SELECT c.oid::regclass::text AS name FROM pg_catalog.pg_class c, pg_catalog.pg_roles r
  WHERE c.relrowsecurity AND r.rolname = $1 AND NOT r.rolsuper AND NOT r.rolbypassrls
    AND has_table_privilege(r.oid, c.oid, 'SELECT, INSERT, UPDATE, DELETE')
    AND (c.relforcerowsecurity OR NOT pg_has_role(r.oid, c.relowner, 'USAGE'))
    AND NOT row_security_active(c.oid)
  ORDER BY c.oid LIMIT 1`

/** `role` is the user that `DATABASE_URL` named before the set-up, and `url` is what it holds now. */
export async function warnOfBoundRole(db: TestDatabase, role = '', url = ''): Promise<void> {
  const user = parseDatabaseUrl(url)?.user
  if (!role || user === role || user !== db.config.user) return
  if (!(await db.lease.isFirstInRun(`the login of ${role}`))) return
  const [table] = (await db.query(PROTECTED_TABLE, [role])).rows
  if (table) say(boundRoleNotice(role, table.name, String(user)))
}
