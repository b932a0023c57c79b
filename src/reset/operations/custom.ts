import type { Client } from 'pg'
import { messageOf, PgtestError } from '../../errors.js'
import { within } from '../../support/time.js'
import type { Operation } from '../operation.js'

const PATIENCE_MS = 60_000

/** Resets a database by hand. The client is connected as the tests are. */
export type ResetFunction = (client: Client) => unknown

/** @internal It has no family: two functions with the same text may still do different things. */
export function custom(resetFunction: ResetFunction): Operation {
  const call = async (client: Client): Promise<void> => {
    try {
      const result = await within(PATIENCE_MS, 'the reset function', Promise.resolve(resetFunction(client)))
      if (typeof (result as Operation | undefined)?.attach === 'function') {
        throw new Error('it returned an operation. Write reset: restore(), with the parentheses.')
      }
    } catch (error) {
      throw new PgtestError('RESET_FAILED', `The reset function failed: ${messageOf(error)}`, error)
    }
  }
  return {
    kind: 'custom',
    attach: context => ({ memo: {}, prepare: () => context.asTest(call), reset: () => context.asTest(call) }),
  }
}
