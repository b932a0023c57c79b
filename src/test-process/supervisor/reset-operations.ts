// The reset operations as users choose them. They are only descriptions: the keeper carries them out.
import { types } from 'node:util'
import type { Client } from 'pg'
import { PgtestError } from '../../errors.js'
import { Problems } from '../../shared/config/problems.js'
import type { OperationRequest, ResetOperation, TablePattern } from '../../shared/link/operation.js'

const KINDS: readonly unknown[] = ['restore', 'truncate', 'drop', 'recreate', 'rollback']

/** Resets a database by hand. The client is connected as the tests are. */
export type ResetFunction = (client: Client) => unknown

export interface RestoreOptions {
  /** `'continue'` leaves sequences where they are, so that an id never repeats within a lease. Default: `'restore'`. */
  sequences?: 'restore' | 'continue'
}

/** The next test sees exactly what the migrator left: schema, seed rows and sequence positions. The default. */
export function restore(options?: RestoreOptions): ResetOperation
export function restore(options: RestoreOptions = {}, ...others: unknown[]): OperationRequest {
  const problems = new Problems()
  // If the user wrote `reset: restore` without calling it, this runs as a reset function and `options` is a pg client.
  if (typeof Reflect.get(Object(options), 'query') === 'function') return { kind: 'restore' }
  if (others.length > 0) problems.add('restore() takes one argument.')
  const given = problems.object(options, 'The argument of restore()', ['sequences'])
  const sequences = problems.oneOf(given.sequences, 'The sequences option of restore()', [
    'restore',
    'continue',
  ])
  problems.throwIfAny()
  return sequences === 'continue' ? { kind: 'restore', sequences } : { kind: 'restore' }
}

/** The next test sees the schema as the last test left it, every table empty and every sequence restarted. */
export function truncateAllTables(): ResetOperation {
  return withExceptList('truncate', [])
}

/** As `truncateAllTables`, but these tables keep their rows, a test's edits included, and their sequences. */
export function truncateAllTablesExcept(...tables: TablePattern[]): ResetOperation {
  return withExceptList('truncate', tables)
}

/** The next test sees no tables, and none of the types, functions, views, schemas or extensions that a test made. */
export function dropAllTables(): ResetOperation {
  return withExceptList('drop', [])
}

/** As `dropAllTables`, but these tables stay, with their rows and with whatever they need. */
export function dropAllTablesExcept(...tables: TablePattern[]): ResetOperation {
  return withExceptList('drop', tables)
}

/** The next test gets a new clone under a new name. The slowest reset, and the one with nothing to trust. */
export function recreate(): ResetOperation {
  return { kind: 'recreate' }
}

/**
 * As `restore()`, but the test runs in one transaction behind `db.pool`, whose `BEGIN`, `COMMIT` and
 * `ROLLBACK` become savepoints. Whatever escapes the transaction is restored too.
 */
export function rollback(): ResetOperation {
  return { kind: 'rollback' }
}

/** @internal */
export function isResetOperation(value: unknown): value is OperationRequest {
  return KINDS.includes((value as ResetOperation | null | undefined)?.kind)
}

function withExceptList(kind: ResetOperation['kind'], tables: readonly TablePattern[]): OperationRequest {
  const except = tables.flat().map(table => {
    if (typeof table === 'string' && table !== '') return table
    if (types.isRegExp(table)) return [table.source, table.flags] as const
    throw new PgtestError('INVALID_EXCEPT_LIST', 'An except-list takes table names and regular expressions.')
  })
  return { kind, except }
}
