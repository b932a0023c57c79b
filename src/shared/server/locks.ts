import { digest } from '../support/ids.js'
import type { Connection } from './connection.js'

const ADVISORY_LOCKS = `
  SELECT classid::bigint << 32 | objid::bigint AS key, mode, pid
  FROM pg_locks
  WHERE locktype = 'advisory' AND objsubid = 1 AND granted`

function keyOf(name: string): string {
  return BigInt(`0x${digest(['pgtest', name], 15)}`).toString()
}

/** Named advisory locks. Holding one is what it means to own something; a dead process holds none. */
export class Locks {
  readonly #connection: Connection
  /** PostgreSQL would grant a session a lock that it already holds. */
  readonly #held = new Set<string>()

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Takes the lock if nobody has it. */
  take(name: string): Promise<boolean> {
    return this.#try(name, '', 'true')
  }

  /** Joins those who share the lock, unless somebody has taken it. It is held until the session ends. */
  share(name: string): Promise<boolean> {
    return this.#try(name, '_shared', "mode = 'ExclusiveLock'")
  }

  async free(name: string): Promise<void> {
    try {
      await this.#connection.run('SELECT pg_advisory_unlock($1)', [keyOf(name)])
    } finally {
      this.#held.delete(name)
    }
  }

  /** Runs `work` under the lock, or returns undefined if somebody has it. */
  async ifFree<T>(name: string, work: () => Promise<T>): Promise<T | undefined> {
    if (!(await this.take(name))) return undefined
    try {
      return await work()
    } finally {
      if (this.#connection.alive) await this.free(name)
    }
  }

  /** Tells, as of now, whether any session on the server holds a lock. */
  async survey(): Promise<(name: string) => boolean> {
    const rows = await this.#connection.run<{ key: string }>(
      `SELECT key::text FROM (${ADVISORY_LOCKS}) locks`,
    )
    const keys = new Set(rows.map(row => row.key))
    return name => keys.has(keyOf(name))
  }

  // Advisory locks are per database, and another run may have named another in its URL. So we lock, then
  // look for a rival anywhere on the server; of two who do so at once, at least one sees the other.
  async #try(name: string, suffix: string, conflicts: string): Promise<boolean> {
    if (this.#held.has(name)) return false
    this.#held.add(name)
    const { granted } = await this.#connection.one<{ granted: boolean }>(
      `SELECT CASE
         WHEN NOT pg_try_advisory_lock${suffix}($1) THEN false
         WHEN EXISTS (
           SELECT FROM (${ADVISORY_LOCKS}) locks WHERE key = $1 AND pid <> pg_backend_pid() AND ${conflicts}
         ) THEN NOT pg_advisory_unlock${suffix}($1)
         ELSE true
       END AS granted`,
      [keyOf(name)],
    )
    if (!granted) this.#held.delete(name)
    return granted
  }
}
