import type { TestDatabase } from '../client/test-database.js'
import { PgtestError } from '../errors.js'
import { say } from '../support/say.js'

export interface Checkpoint {
  release(): Promise<void>
}

interface Upcoming {
  checkpoint(): Promise<Checkpoint>
  nameTest(name: string): void
  keepAndReset(): Promise<void>
  changedTables(): Promise<string[]>
  sayOnce(text: string): Promise<void>
  releaseWhenUnused(): Promise<void>
}

/** Bridges the time until the keeper gives a TestDatabase these methods. */
export function upcoming(db: TestDatabase): Upcoming {
  if ('keepAndReset' in db) return db as unknown as Upcoming
  const refuse = (): Promise<never> =>
    Promise.reject(new PgtestError('INVALID_CONFIG', 'This needs the keeper.'))
  return {
    checkpoint: refuse,
    keepAndReset: () => (db as TestDatabase).release({ failed: true }),
    nameTest: () => {},
    changedTables: async () => [],
    sayOnce: async text => say(text),
    releaseWhenUnused: async () => {},
  }
}
