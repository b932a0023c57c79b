// Roles that were renamed, so that a migration could create them again. All that is known of them is on the
// server, so any process can finish what a killed one began.
import { type Connection, sqlStateOf } from '../../shared/server/connection.js'
import { PREFIX } from '../../shared/server/names.js'
import type { Server } from '../../shared/server/server.js'
import { identifier, literal } from '../../shared/server/sql.js'

/** A setting of the role, which holds the name that it had. The number is this format's version. */
const FORMER_NAME = 'pgtest.former_name_v1'
const STILL_DEPENDED_ON = '2BP01'

export interface OldRole {
  readonly oid: number
  readonly name: string
  readonly formerName: string
}

/** Those of the roles that may be renamed: none that is built in, is `spared`, or runs some Supervisor's tests. */
export function findReplaceable(
  control: Connection,
  names: readonly string[],
  spared: string,
): Promise<{ oid: number; name: string }[]> {
  return control.run(
    `SELECT oid, rolname AS name FROM pg_roles
     WHERE rolname = ANY ($1) AND oid >= 16384 AND rolname NOT IN ($2, session_user)
       AND oid NOT IN (SELECT datdba FROM pg_database WHERE starts_with(datname, $3))`,
    [names, spared, PREFIX],
  )
}

/**
 * Renames a role, so that a migration can create another of its name. It keeps what it owns and what it was granted.
 */
export async function setAside(
  control: Connection,
  { oid, name }: { oid: number; name: string },
): Promise<void> {
  const alter = `ALTER ROLE ${identifier(name)}`
  await control.run(
    `${alter} SET ${FORMER_NAME} = ${literal(name)}; ${alter} RENAME TO ${identifier(`${PREFIX}${oid}_${name}`)}`,
  )
}

export async function bringBack(control: Connection, { name, formerName }: OldRole): Promise<void> {
  const alter = `ALTER ROLE ${identifier(name)}`
  await control.run(`${alter} RESET ${FORMER_NAME}; ${alter} RENAME TO ${identifier(formerName)}`)
}

/** The newest come first. */
export function findOldRoles(control: Connection): Promise<OldRole[]> {
  return control.run<OldRole>(
    `SELECT oid, rolname AS name, substr(setting, length($1) + 1) AS "formerName"
     FROM pg_roles, unnest(rolconfig) AS setting
     WHERE starts_with(setting, $1) AND starts_with(rolname, $2 || oid || '_')
     ORDER BY oid DESC`,
    [`${FORMER_NAME}=`, PREFIX],
  )
}

/**
 * An old role whose name is still free gets it back. Any other is dropped if no database depends on it, and else
 * passes its rights on to the role that now has its name.
 */
export async function settleOldRoles(server: Server): Promise<void> {
  const { control } = server
  for (const role of await findOldRoles(control)) {
    const taken = await control.run('SELECT FROM pg_roles WHERE rolname = $1', [role.formerName])
    if (taken.length === 0) await bringBack(control, role)
  }
  for (const role of await findOldRoles(control)) {
    await control.run(`DROP ROLE ${identifier(role.name)}`).catch(error => {
      if (sqlStateOf(error) !== STILL_DEPENDED_ON) throw error
      return passRightsOn(server, role)
    })
  }
}

/**
 * Makes the new role a member of the old, so that it has the old one's rights in older databases. It must gain
 * nothing in new databases, so the old role first leaves every role that is still in use.
 */
async function passRightsOn({ control, traits }: Server, { oid, name, formerName }: OldRole): Promise<void> {
  const old = (await findOldRoles(control)).map(role => role.oid)
  const memberships = await control.run<{ role: string; grantor: string }>(
    `SELECT roleid::regrole::text AS role, grantor::regrole::text AS grantor
     FROM pg_auth_members WHERE member = $1 AND roleid <> ALL ($2)`,
    [oid, old],
  )
  // From PostgreSQL 16, each grantor's membership is separate, and even a NOINHERIT role can inherit through one.
  const separate = traits.version >= 16
  const statements = memberships.map(
    ({ role, grantor }) =>
      `REVOKE ${role} FROM ${identifier(name)} ${separate ? `GRANTED BY ${grantor}` : ''}`,
  )
  statements.push(
    `GRANT ${identifier(name)} TO ${identifier(formerName)} ${separate ? 'WITH INHERIT TRUE' : ''}`,
  )
  await control.run(statements.join('; '))
}
