import { PgtestError } from '../../errors.js'
import type { Connection } from '../server/connection.js'
import { createDatabase, newDatabaseName } from '../server/create-database.js'
import { dropDatabase } from '../server/drop-database.js'
import { findHoldings } from '../server/holdings.js'
import { withUnnoticed } from '../server/login-triggers.js'
import type { Server } from '../server/server.js'

// Both sides must write a value in the same way, whatever a test has made the database's default.
const READ_ONLY = `
  BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
  SET LOCAL timezone = 'UTC';
  SET LOCAL datestyle = 'ISO';
  SET LOCAL intervalstyle = 'postgres';
  SET LOCAL bytea_output = 'hex';
  SET LOCAL extra_float_digits = 1;
  SET LOCAL lc_monetary = 'C';
  SET LOCAL quote_all_identifiers = off;
  SET LOCAL lock_timeout = '5s';
  SET LOCAL jit = off`

/** One value for the template, and one for the kept database. */
export interface Sides<T> {
  readonly before: T
  readonly after: T
}

export async function onBothSides<T, U>(sides: Sides<T>, work: (side: T) => Promise<U>): Promise<Sides<U>> {
  const [before, after] = await Promise.all([work(sides.before), work(sides.after)])
  return { before, after }
}

/**
 * Gives `work` a read-only transaction in a kept database, and another in a clone of its template, which itself
 * takes no connections. The clone is locked and labelled as a lease is, so it is swept if this process dies.
 */
export async function withSides<T>(
  server: Server,
  names: Sides<string>,
  work: (sides: Sides<Connection>) => Promise<T>,
): Promise<T> {
  const [template] = await findHoldings(server, names.before)
  if (template?.label?.kind !== 'template') {
    throw new PgtestError('SERVER_ERROR', `Its template, ${names.before}, has been dropped.`)
  }
  const clone = newDatabaseName()
  await server.locks.take(clone)
  try {
    const label = { kind: 'leased', test: `a comparison with ${names.after}` } as const
    await createDatabase(server, { name: clone, from: template.name, owner: template.owner, label })
    return await read(server, clone, before => read(server, names.after, after => work({ before, after })))
  } finally {
    await dropDatabase(server, clone).finally(() => server.locks.free(clone))
  }
}

function read<T>(server: Server, name: string, work: (connection: Connection) => Promise<T>): Promise<T> {
  return withUnnoticed(server, name, connection => connection.run(READ_ONLY).then(() => work(connection)))
}
