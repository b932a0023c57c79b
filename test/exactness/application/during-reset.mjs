import { setImmediate } from 'node:timers/promises'
import { clientAt, value } from '../../support/sql.mjs'

const IS_WAITING = `
  SELECT EXISTS (
    SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE relation = 'pg_subscription'::regclass AND NOT granted AND application_name = 'pgtest')`

/**
 * Calls `send` in the middle of a reset, with no reliance on a timer. Every reset looks for subscriptions, whose
 * catalog all databases share. So a lock on it, taken from another database, keeps the reset from answering.
 */
export async function duringReset(serverUrl, reset, send) {
  const locker = await clientAt(serverUrl)
  try {
    await locker.query('BEGIN; LOCK pg_subscription')
    let hasAnswered = false
    const resetting = reset().finally(() => (hasAnswered = true))
    resetting.catch(() => {})
    while (!hasAnswered && !(await value(locker, IS_WAITING))) {
      await locker.query('SELECT pg_stat_clear_snapshot(), pg_sleep(0.002)')
    }
    if (hasAnswered) await resetting.then(() => Promise.reject(new Error('The lock did not stop the reset')))
    send()
    // A pool hands out its client, and a socket connects, in a later tick.
    await setImmediate()
    await locker.query('ROLLBACK')
    await resetting
  } finally {
    await locker.end()
  }
}
