import type { Client, ClientConfig } from 'pg'
import { checkingLogin } from '../../../shared/server/login-check.js'

/** A connection like the migrator's own. It is brief, because some tools drop and create their database. */
export async function withClient<T>(config: ClientConfig, work: (client: Client) => Promise<T>): Promise<T> {
  const pg = require('pg') as typeof import('pg')
  // Every value comes as text, whatever the application has done to pg's global parsers.
  const client = new pg.Client({ ...config, types: { getTypeParser: () => String } }).on('error', () => {})
  await checkingLogin(client, config).connect()
  try {
    return await work(client)
  } finally {
    await client.end()
  }
}
