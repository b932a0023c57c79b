import { test as once } from 'node:test'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'

// An example that leaves a connection open must fail.
export const supervisor = new Supervisor({ migrator: sqlMigrations('migrations'), leaks: 'fail' })

/** Twice, so that the second round gets the database and the connections that the first has used. */
export function test(name, body) {
  for (const round of [1, 2]) once(`${name}, round ${round}`, body)
}
