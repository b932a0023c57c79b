import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import copyStreams from 'pg-copy-streams'

/** Runs a test's steps, and returns the SQLSTATE of each: null where it succeeded. */
export async function perform(client, steps) {
  const outcomes = []
  for (const step of steps) {
    const done = step.copy
      ? pipeline(Readable.from([step.data]), client.query(copyStreams.from(step.copy)))
      : client.query(step)
    outcomes.push(await done.then(() => null, sqlState))
  }
  return outcomes
}

function sqlState(error) {
  // A syntax error is a generator's fault, and would leave an action untested.
  if (!error.severity || error.code === '42601') throw error
  return error.code
}
