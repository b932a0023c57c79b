import { PgtestError } from '../errors.js'
import { Route } from '../gateway/route.js'
import { LEAVING_MS } from '../server/visitors.js'
import type { Access, Holder } from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { PooledDatabase } from './pooled-database.js'

/** Opens a route in the gateway. Its passwords work until `close` is called. */
export function openAccess(
  { gateway, login, server }: PoolConfig,
  route: Route,
): { access: Access; close(): void } {
  const { database } = route
  const { passwords, remove } = gateway.add(route, {
    user: login.password,
    admin: server.location.address.password,
  })
  const access = {
    name: database,
    login: { user: login.user, password: login.password, database },
    gateway: { port: gateway.port, passwords },
  }
  return { access, close: remove }
}

/** Has the holder's process run its reset function, on a route of its own, since the lease's is held or closed. */
export async function applyResetFunction(
  config: PoolConfig,
  database: PooledDatabase,
  holder: Holder,
): Promise<void> {
  const route = new Route(database.name, database.backends, () => holder.beforeCut(database.name))
  const { access, close } = openAccess(config, route)
  try {
    await holder.runResetFunction(access, config.server.location.address)
    if (!(await route.until(() => route.empty, LEAVING_MS))) {
      throw new PgtestError('RESET_FAILED', 'The reset function must not leave a connection open.')
    }
  } finally {
    close()
    await route.endSessions()
  }
  // Whatever it did is right, even if it connected by itself or altered the database.
  database.accept(await database.inspect())
}
