import type { Statement } from '../../server/pipeline.js'
import type { Rights } from '../rights.js'
import { PRINT } from './catalogs.js'

/**
 * A statement whose `print` changes when ANALYZE gathers statistics on any of the user's columns. Only a
 * superuser may read the catalogs themselves. Others read the views, which leave out a table whose rows
 * are hidden from them by row security.
 */
export function statisticsPrint({ editsCatalogs }: Rights): Statement {
  const parts = editsCatalogs
    ? [`${PRINT} FROM pg_statistic WHERE starelid >= 16384`, `${PRINT} FROM pg_statistic_ext_data`]
    : ['pg_stats', 'pg_stats_ext'].map(
        view => `sum(hashtextextended(t::text, 0)) FROM ${view} t
                 WHERE schemaname NOT IN ('pg_catalog', 'information_schema')`,
      )
  return { text: `SELECT concat_ws(' ', ${parts.map(part => `(SELECT ${part})`)}) AS print`, keepPlan: true }
}
