import type { Statement } from '../../../shared/sql/split-statements.js'

/**
 * Some files were written for psql, where each statement commits, and others for a tool that wraps the file
 * in a transaction. Neither way suits both: one transaction forbids `CONCURRENTLY` and the use of a new enum
 * value, and runs out of locks on a big schema. Trying one way and then the other would leave sequences moved.
 * So each statement says what it needs:
 *
 * - `file`: it means nothing outside a transaction, so one lasts from here to the end of the file.
 * - `writes`: adjacent writes share a transaction, so that deferred constraints see them all.
 * - `any`: it leaves things as they are.
 * - `commit`: it follows the commit of such writes, since pending triggers would block `ALTER TABLE`.
 * - `none`: PostgreSQL refuses it in any transaction.
 */
export type TransactionNeed = 'file' | 'writes' | 'any' | 'commit' | 'none'

const LASTS_A_TRANSACTION = /^(lock|savepoint|declare|set (local|constraints|transaction)) /
const RUNS_CODE = /^(do|select|create (global |local )?temp(orary)?) /
const ENDS_WITH_TRANSACTION = /\bon\s+commit\s+(drop|delete)\b|\bset\s+(local|constraints)\b/i
const SETS_LOCALLY = /\bset_config\s*\([^;]{0,500}?,\s*true\s*\)/i
const WRITES = /^(insert|update|delete|merge|with) /
const NEUTRAL = /^(select|set|reset|copy) /
const NEVER_IN_TRANSACTION = new RegExp(
  `^(${[
    '(create (unique )?|drop )index concurrently',
    '(create|drop) (database|tablespace)',
    '(create|alter|drop) subscription',
    '(commit|rollback) prepared',
    'alter system|discard all|vacuum|reindex|cluster',
  ].join('|')}) `,
)
const DETACHES_CONCURRENTLY = /\sconcurrently\s*;?$/i
const COMMITS = /\b(commit|rollback)\s*;/i

export function transactionNeed({ head, text }: Statement): TransactionNeed {
  if (WRITES.test(head)) return 'writes'
  if (LASTS_A_TRANSACTION.test(head)) return 'file'
  if (NEVER_IN_TRANSACTION.test(head)) return 'none'
  if (head.startsWith('alter table ') && DETACHES_CONCURRENTLY.test(text)) return 'none'
  if (head.startsWith('do ') && COMMITS.test(text)) return 'none'
  if (RUNS_CODE.test(head) && (ENDS_WITH_TRANSACTION.test(text) || SETS_LOCALLY.test(text))) return 'file'
  return NEUTRAL.test(head) ? 'any' : 'commit'
}
