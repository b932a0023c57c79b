import type { OperationRequest, ResetOperation } from '../../../shared/link/operation.js'
import { NeedsClone, type ResetContext } from '../context.js'
import { changedTables } from '../detect/changed-tables.js'
import { TargetState } from '../target-state.js'
import { Dropper } from './drop.js'
import { ExceptList } from './except-list.js'
import type { Resetter } from './resetter.js'
import { Restorer } from './restore.js'
import { LazyRestorer } from './rollback.js'
import { Truncator } from './truncate.js'

/** What one kind of reset can do. Nothing else tests an operation's kind. */
interface Traits {
  /** What users call it. */
  readonly name: string
  readonly supportsCheckpoints?: boolean
  /** Whether a database carries on what earlier tests did, so that it must not outlive their run. */
  readonly carriesOver?: boolean
  /** Whether it runs in the test process. Its databases are then that Supervisor's alone, and `release` waits for it. */
  readonly isUsersOwn?: boolean
  /** Whether the clients of `db.pool` share one transaction. */
  readonly sharesTransaction?: boolean
  resetter(context: ResetContext, except: ExceptList): Resetter
}

const OPERATIONS: Readonly<Record<ResetOperation['kind'], Traits>> = {
  restore: { name: 'restore()', supportsCheckpoints: true, resetter: context => new Restorer(context) },
  rollback: { name: 'rollback()', sharesTransaction: true, resetter: context => new LazyRestorer(context) },
  truncate: {
    name: 'truncateAllTables()',
    supportsCheckpoints: true,
    carriesOver: true,
    resetter: (context, except) => new Truncator(context, except),
  },
  drop: {
    name: 'dropAllTables()',
    supportsCheckpoints: true,
    carriesOver: true,
    resetter: (context, except) => new Dropper(context, except),
  },
  recreate: {
    name: 'recreate()',
    supportsCheckpoints: true,
    resetter: context => ({
      prepare: async () => {},
      reset: () => Promise.reject(new NeedsClone('recreate() asks for one')),
      changedTables: () => changedTables(context.connection, new TargetState('restored', context.template)),
    }),
  },
  custom: {
    name: 'a reset function',
    isUsersOwn: true,
    resetter: ({ runResetFunction }) => ({
      prepare: runResetFunction,
      reset: runResetFunction,
    }),
  },
}

/** A reset operation, as one pool carries it out. */
export interface Operation extends Traits, ResetOperation {
  readonly except: ExceptList
  readonly continuesSequences: boolean
}

export function operationOf({ kind, except = [], sequences }: OperationRequest): Operation {
  const patterns = except.map(entry => (typeof entry === 'string' ? entry : new RegExp(...entry)))
  return {
    ...OPERATIONS[kind],
    kind,
    except: new ExceptList(patterns),
    continuesSequences: sequences === 'continue',
  }
}
