import type { Address } from '../config/address.js'
import type { Role } from '../config/settings.js'
import { messageOf, PgtestError } from '../errors.js'
import { digest } from '../support/ids.js'
import { poll } from '../support/time.js'
import { sqlStateOf } from './connection.js'
import type { Server } from './server.js'
import { identifier, literal } from './sql.js'

const INSUFFICIENT_PRIVILEGE = '42501'
const PATIENCE_MS = 30_000

/** Who runs migrations and tests. */
export interface Login extends Pick<Address, 'user' | 'password'> {
  readonly superuser: boolean
}

export function addressFor({ user, password }: Login, address: Address): Address {
  return { ...address, user, password }
}

/** Creates the role if it is missing. A role that exists is never altered. */
export async function ensureLogin(server: Server, role: Role | undefined): Promise<Login> {
  const { user, password } = server.location.address
  if (!role || role.name === user) return { user, password, superuser: server.traits.superuser }
  // Every process must arrive at the same password, and `db.url` should not give the connection's away.
  const login = {
    user: role.name,
    password: role.password ?? (password && digest([password, role.name], 32)),
  }
  const found = await poll(PATIENCE_MS, async () => {
    const existing = await findRole(server, role.name)
    if (existing?.usable) return existing
    await server.locks.ifFree(`role ${role.name}`, () => provide(server, role, login.password))
    return undefined
  })
  if (found) return { ...login, superuser: found.superuser }
  throw new PgtestError(
    'MISSING_PRIVILEGE',
    `"${user}" did not gain the rights of the role "${role.name}". Run: ALTER ROLE ${identifier(user)} INHERIT;`,
  )
}

interface FoundRole {
  readonly superuser: boolean
  /** Whether the connection's user may give it databases and act as their owner. */
  readonly usable: boolean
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

async function provide(server: Server, role: Role, password: string | undefined): Promise<void> {
  const name = identifier(role.name)
  const create = ['CREATE ROLE', name, 'LOGIN', ...role.attributes].join(' ')
  const grant = `GRANT ${name} TO ${identifier(server.location.address.user)}`
  const missing = !(await findRole(server, role.name))
  try {
    if (missing) await server.control.run(password ? `${create} PASSWORD ${literal(password)}` : create)
    if (!server.traits.superuser) await server.control.run(grant)
  } catch (error) {
    if (sqlStateOf(error) !== INSUFFICIENT_PRIVILEGE) throw error
    const remedy = missing ? `${create} PASSWORD '...'; ${grant};` : `${grant};`
    const message = `Cannot set up the role "${role.name}". ${messageOf(error)}. As a superuser, run: ${remedy}`
    throw new PgtestError('MISSING_PRIVILEGE', message, (error as Error).cause)
  }
}
