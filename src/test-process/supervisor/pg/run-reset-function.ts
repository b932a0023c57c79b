import type { Client, ClientConfig } from 'pg'
import { messageOf, PgtestError } from '../../../errors.js'
import { within } from '../../../shared/support/time.js'
import { isResetOperation, type ResetFunction } from '../reset-operations.js'
import { LeasePool } from './lease-pool.js'

const PATIENCE_MS = 60_000

/** Calls the user's reset function with a client that is connected as the tests are, and is closed after it. */
export async function runResetFunction(resetFunction: ResetFunction, config: ClientConfig): Promise<void> {
  let refusal: Error | undefined
  const pool = new LeasePool({ config, refusal: () => refusal })
  try {
    const client: Client = await pool.connect()
    const result = await within(PATIENCE_MS, 'the reset function', Promise.resolve(resetFunction(client)))
    if (isResetOperation(result))
      throw new Error('it returned an operation. Write reset: restore(), with the parentheses.')
  } catch (error) {
    throw new PgtestError('RESET_FAILED', `The reset function failed: ${messageOf(error)}`, error)
  } finally {
    refusal = new PgtestError('RELEASED', "The reset function's client was used after it had returned.")
    await pool.revoke()
  }
}
