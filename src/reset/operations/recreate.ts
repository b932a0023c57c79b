import { changedTables } from '../detect/changed-tables.js'
import { Goal } from '../goal.js'
import { NeedsClone, type Operation, type ResetOperation } from '../operation.js'

/** The next test gets a new clone under a new name. The slowest reset, and the one with nothing to trust. */
export function recreate(): ResetOperation {
  const operation: Operation = {
    kind: 'recreate',
    attach: context => ({
      prepare: async () => {},
      reset: () => Promise.reject(new NeedsClone('recreate() asks for one')),
      changedTables: () => changedTables(context.connection, new Goal('restored', context.template)),
    }),
  }
  return operation
}
