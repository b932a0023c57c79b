import type { Rights } from '../../../shared/server/abilities.js'
import type { Statement } from '../../../shared/server/pipeline.js'
import { isNewerThan } from '../detect/scan.js'

const FIRST_VERSION_WITH_RELALLFROZEN = 18

const WANTED = `unnest($1::oid[], $2::int[], $3::real[], $4::int[], $5::int[]) AS wanted (oid, pages, rows, visible, frozen)`

/** A statement that gives relations these estimates, by their ids. It needs the right `setsEstimates`. */
export function settingEstimates(
  estimates: ReadonlyMap<number, string>,
  { editsCatalogs }: Rights,
  version: number,
): Statement {
  const [columns, wanted] =
    version >= FIRST_VERSION_WITH_RELALLFROZEN
      ? ['(relpages, reltuples, relallvisible, relallfrozen)', '(pages, rows, visible, frozen)']
      : ['(relpages, reltuples, relallvisible)', '(pages, rows, visible)']
  const isWrong = `c.oid = ANY ($1) AND c.oid = wanted.oid AND ${columns} <> ${wanted}`
  const byUpdate = `UPDATE pg_class c SET ${columns} = ${wanted} FROM ${WANTED} WHERE ${isWrong}`
  const byFunction = `
    SELECT count(pg_restore_relation_stats(
      'schemaname', (SELECT nspname::text FROM pg_namespace WHERE oid = relnamespace), 'relname', relname::text,
      'relpages', pages, 'reltuples', rows, 'relallvisible', visible, 'relallfrozen', frozen))
    FROM pg_class c, ${WANTED} WHERE ${isWrong}`
  const parts = [...estimates.values()].map(estimate => estimate.split(' '))
  return {
    text: editsCatalogs ? byUpdate : byFunction,
    values: [[...estimates.keys()], ...[0, 1, 2, 3].map(index => parts.map(part => part[index]))],
    keepPlan: true,
  }
}

/** Statements that delete the column statistics gathered since `horizon`. They need the right `editsCatalogs`. */
export function forgettingStatistics(horizon: string, version: number): string[] {
  const isNew = isNewerThan(`'${horizon}'::xid`)
  return [
    `DELETE FROM pg_statistic WHERE starelid >= 16384 AND ${isNew}`,
    // PostgreSQL 14 expects a row here even before the first ANALYZE.
    ...(version >= 15 ? [`DELETE FROM pg_statistic_ext_data WHERE ${isNew}`] : []),
  ]
}
