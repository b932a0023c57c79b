import type { Operation, ResetOperation } from '../reset/operation.js'
import { dropAllTablesExcept } from '../reset/operations/drop.js'
import { recreate } from '../reset/operations/recreate.js'
import { restore } from '../reset/operations/restore.js'
import { rollback } from '../reset/operations/rollback.js'
import { truncateAllTablesExcept } from '../reset/operations/truncate.js'
import type { OperationRequest } from './protocol.js'

export function createOperation({ kind, except = [] }: OperationRequest): Operation {
  const patterns = except.map(entry => (typeof entry === 'string' ? entry : new RegExp(...entry)))
  const factories: Record<ResetOperation['kind'], () => ResetOperation> = {
    restore,
    rollback,
    recreate,
    truncate: () => truncateAllTablesExcept(...patterns),
    drop: () => dropAllTablesExcept(...patterns),
    // The lease has the test process run the function, so the operation itself has nothing to do.
    custom: () => ({ ...recreate(), kind }),
  }
  return factories[kind]() as Operation
}
