import type { ClientConfig } from 'pg'
import { identifier } from '../../../shared/server/sql.js'
import { withClient } from './with-client.js'

/**
 * Runs `migrate` while the server lets this user's sessions in a template idle for as long as they like. The
 * setting is the user's own in that database, which outranks all others, and reaches whatever tool connects.
 */
export async function withoutIdleTimeouts(config: ClientConfig, migrate: () => Promise<void>): Promise<void> {
  const alter = `ALTER ROLE SESSION_USER IN DATABASE ${identifier(String(config.database))}`
  const lifted = await withClient(config, async client => {
    const { rows } = await client.query<{ name: string }>(`
      SELECT name FROM unnest('{idle_session_timeout,idle_in_transaction_session_timeout}'::text[]) AS name
      WHERE current_setting(name) <> '0'`)
    for (const { name } of rows) await client.query(`${alter} SET ${name} = 0`)
    return rows
  })
  // After a failure the template is dropped, and its settings with it.
  await migrate()
  for (const { name } of lifted) await withClient(config, client => client.query(`${alter} RESET ${name}`))
}
