import type { Statement } from '../../server/pipeline.js'
import { isNewerThan } from '../detect/scan.js'
import type { Rights } from '../rights.js'

const WANTED = `unnest($1::oid[], $2::int[], $3::real[], $4::int[]) AS wanted (oid, pages, rows, visible)`
const IS_WRONG = `c.oid = ANY ($1) AND c.oid = wanted.oid
  AND (relpages, reltuples, relallvisible) <> (pages, rows, visible)`

const BY_UPDATE = `
  UPDATE pg_class c SET relpages = pages, reltuples = rows, relallvisible = visible
  FROM ${WANTED} WHERE ${IS_WRONG}`

const BY_FUNCTION = `
  SELECT count(pg_restore_relation_stats(
    'schemaname', (SELECT nspname::text FROM pg_namespace WHERE oid = relnamespace), 'relname', relname::text,
    'relpages', pages, 'reltuples', rows, 'relallvisible', visible))
  FROM pg_class c, ${WANTED} WHERE ${IS_WRONG}`

/** A statement that gives relations these estimates, by their ids. It needs the right `setsEstimates`. */
export function settingEstimates(
  estimates: ReadonlyMap<number, string>,
  { editsCatalogs }: Rights,
): Statement {
  const parts = [...estimates.values()].map(estimate => estimate.split(' '))
  const columns = [[...estimates.keys()], ...[0, 1, 2].map(index => parts.map(part => part[index]))]
  return {
    text: editsCatalogs ? BY_UPDATE : BY_FUNCTION,
    values: columns,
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
