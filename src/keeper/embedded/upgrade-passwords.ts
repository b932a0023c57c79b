import type { Address } from '../../shared/config/address.js'
import { Connection } from '../../shared/server/connection.js'
import { identifier, literal } from '../../shared/server/sql.js'
import { digest } from '../../shared/support/ids.js'

/** PostgreSQL's default, and the least that Bun's client accepts. */
const SCRAM_ITERATIONS = 4096

/**
 * Version 0.1 stored passwords with one SCRAM iteration. This stores again, unchanged, those that we know: the
 * superuser's, and those that the `role` option derived from it.
 */
export async function upgradePasswords(admin: Connection, address: Address): Promise<void> {
  const roles = await admin.run<{ user: string }>(
    `SELECT rolname AS user FROM pg_authid WHERE starts_with(rolpassword, 'SCRAM-SHA-256$1:')`,
  )
  for (const { user } of roles) {
    const password = user === address.user ? address.password : digest([address.password, user], 32)
    const isRight = await Connection.with({ ...address, user, password }, async () => true).catch(() => false)
    if (!isRight) continue
    await admin.run(
      `SET scram_iterations = ${SCRAM_ITERATIONS}; ALTER ROLE ${identifier(user)} PASSWORD ${literal(password as string)}`,
    )
  }
}
