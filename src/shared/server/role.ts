import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Address } from '../config/address.js'
import type { Role } from '../config/settings.js'
import { digest } from '../support/ids.js'
import { say } from '../support/say.js'
import { poll } from '../support/time.js'
import { sqlStateOf } from './connection.js'
import { scramVerifier } from './scram-verifier.js'
import type { Server } from './server.js'
import { identifier, literal } from './sql.js'

const INSUFFICIENT_PRIVILEGE = '42501'
const PATIENCE_MS = 30_000

/** Who runs migrations and tests. `user` is the name to log in with. */
export interface Login extends Pick<Address, 'user' | 'password'> {
  /** The role that owns things, for use in SQL. Behind some poolers it differs from `user`. */
  readonly role: string
  readonly superuser: boolean
}

interface FoundRole {
  readonly superuser: boolean
  /** Whether the connection's user may give it databases and act as their owner. */
  readonly usable: boolean
}

export function addressFor({ user, password }: Login, address: Address): Address {
  return { ...address, user, password }
}

/**
 * Creates the role if it is missing. A role that exists keeps its password and attributes, but the connection's
 * user is made a member of it if need be, and `tell` says so.
 */
export async function ensureLogin(
  server: Server,
  role: Role | undefined,
  tell: (text: string) => void = say,
): Promise<Login> {
  const { user, password } = server.location.address
  const { admin } = await server.control.one<{ admin: string }>('SELECT session_user AS admin')
  if (!role || role.name === admin || role.name === user) {
    return { user, password, role: admin, superuser: server.traits.superuser }
  }
  const login = {
    // Supabase's pooler finds the project in a suffix of the login name, as in `postgres.ref`.
    user: role.name + (user.startsWith(admin) ? user.slice(admin.length) : ''),
    // Every process must arrive at the same password, and `db.url` should not give the connection's away.
    password: role.password ?? (password && digest([password, role.name], 32)),
    role: role.name,
  }
  const provide = async (): Promise<FoundRole | undefined> => {
    const existing = await findRole(server, role.name)
    if (existing?.usable) return existing
    if (existing) await joinRole(server, role.name, admin, tell)
    else await createRole(server, role, login.password, admin)
    return findRole(server, role.name)
  }
  const found = await poll(PATIENCE_MS, async () => {
    const existing = await findRole(server, role.name)
    return existing?.usable ? existing : server.locks.ifFree(`role ${role.name}`, provide)
  })
  if (found?.usable) return { ...login, superuser: found.superuser }
  throw new PgtestError(
    'MISSING_PRIVILEGE',
    `"${admin}" did not gain the rights of the role "${role.name}". Run: ALTER ROLE ${identifier(admin)} INHERIT;`,
  )
}

async function findRole(server: Server, name: string): Promise<FoundRole | undefined> {
  const become = server.traits.version >= 16 ? 'SET' : 'MEMBER'
  const [role] = await server.control.run<FoundRole>(
    `SELECT rolsuper AS superuser, pg_has_role(oid, 'USAGE') AND pg_has_role(oid, $2) AS usable
     FROM pg_roles WHERE rolname = $1`,
    [name, become],
  )
  return role
}

async function createRole(
  server: Server,
  role: Role,
  password: string | undefined,
  admin: string,
): Promise<void> {
  const create = ['CREATE ROLE', identifier(role.name), 'LOGIN', ...role.attributes].join(' ')
  const grant = grantSql(role.name, admin)
  const { iterations } = await server.control.one<{ iterations: number }>(
    `SELECT coalesce(current_setting('scram_iterations', true), '4096')::int AS iterations`,
  )
  // The server logs a statement that it refuses, so the password itself is never sent.
  const statements = [
    password ? `${create} PASSWORD ${literal(scramVerifier(password, iterations))}` : create,
  ]
  if (!server.traits.superuser) statements.push(grant)
  await server.control.run(statements.join('; ')).catch(error => {
    const remedy = `${create} PASSWORD '...'; ${grant}; with a password of your choice, and give the role option that password.`
    throw refusal(error, role.name, remedy)
  })
}

async function joinRole(
  server: Server,
  name: string,
  admin: string,
  tell: (text: string) => void,
): Promise<void> {
  const grant = grantSql(name, admin)
  await server.control.run(grant).catch(error => {
    throw refusal(error, name, `${grant};`)
  })
  tell(
    `"${admin}" was made a member of your role "${name}", which it must be to give that role databases. ` +
      `This outlasts the run. To undo it, run: REVOKE ${identifier(name)} FROM ${identifier(admin)};`,
  )
}

function grantSql(name: string, admin: string): string {
  return `GRANT ${identifier(name)} TO ${identifier(admin)}`
}

function refusal(error: unknown, name: string, remedy: string): unknown {
  if (codeOf(error) !== 'SERVER_ERROR') return error
  const lacksRights = sqlStateOf(error) === INSUFFICIENT_PRIVILEGE
  // A hosted server may have no superuser, and refuse only because it takes no password that is already hashed.
  const who = lacksRights
    ? 'As a superuser, or as a user who may manage the role'
    : "As the connection's user"
  const message = `Cannot set up the role "${name}". ${messageOf(error)}. ${who}, run: ${remedy}`
  return new PgtestError(lacksRights ? 'MISSING_PRIVILEGE' : 'SERVER_ERROR', message, (error as Error).cause)
}
