import { withSetting } from '../config/address.js'
import { Connection } from './connection.js'
import type { Server } from './server.js'

export const FIRST_VERSION_WITH_LOGIN_TRIGGERS = 17

/** Connects to one of our databases without running its login triggers, which only a superuser can avoid or make. */
export async function connectUnnoticed(server: Server, database: string): Promise<Connection> {
  const { superuser, version } = server.traits
  const address = server.addressOf(database)
  // A pooler may refuse start-up options.
  if (!superuser || version < FIRST_VERSION_WITH_LOGIN_TRIGGERS || server.isBehindPooler)
    return Connection.open(address)
  return Connection.open(withSetting(address, 'event_triggers', 'off'), async connection => {
    await connection.run('SET event_triggers = on')
  })
}

export async function withUnnoticed<T>(
  server: Server,
  database: string,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = await connectUnnoticed(server, database)
  return work(connection).finally(() => connection.close())
}
