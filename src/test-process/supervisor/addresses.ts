import { type Address, inSchema, throughGateway, withSetting } from '../../shared/config/address.js'
import type { Access } from '../../shared/link/lease-types.js'

/** The ways in to one lease. */
export interface Addresses {
  /** For `url`, `config` and `env`. */
  readonly user: Address
  readonly admin: Address
  readonly direct: Address
  /** For `db.pool`, which uses the gateway whatever the option says, because that has the warm connections. */
  readonly pool: Address
}

export function addressesOf(
  { name, login, gateway, sharesTransaction }: Access,
  server: Address,
  namesGateway: boolean,
): Addresses {
  const own = { ...server, ...login, password: login.password }
  const admin = { ...server, database: login.database }
  if (!gateway) {
    const schema = inSchema(own, name)
    return { user: schema, admin: inSchema(admin, name), direct: schema, pool: schema }
  }
  const { port, passwords } = gateway
  // Under rollback() the transaction holds its locks until the test ends, so another client could wait for ever.
  const direct = sharesTransaction ? withSetting(own, 'lock_timeout', '3s') : own
  return {
    user: namesGateway ? throughGateway(direct, port, passwords.user) : direct,
    admin: namesGateway ? throughGateway(admin, port, passwords.admin) : admin,
    direct,
    pool: throughGateway(own, port, passwords.pool),
  }
}
