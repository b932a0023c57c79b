import type { Rights } from '../../../shared/server/abilities.js'
import type { Statement } from '../../../shared/server/pipeline.js'
import { PRINT } from './catalogs.js'

/**
 * The ids of `pg_statistic` and `pg_statistic_ext_data`. Their counters show statistics that were written without
 * ANALYZE, as by `pg_restore_attribute_stats`. They are not among the catalogs that make up the schema.
 */
export const STATISTICS_CATALOGS = [2619, 3429]

/** The content of the statistics, as the views show it. They leave out a table whose rows the user may not read. */
export const STATISTICS_DIGEST = `concat_ws(' ', ${['pg_stats', 'pg_stats_ext', 'pg_stats_ext_exprs'].map(
  view => `(SELECT sum(hashtextextended(t::text, 0)) FROM ${view} t
            WHERE schemaname NOT IN ('pg_catalog', 'information_schema'))`,
)})`

/**
 * A statement whose `print` changes with the statistics on any of the user's columns. Only a superuser may read the
 * catalogs themselves, which is quicker than reading the views.
 */
export function statisticsPrint({ editsCatalogs }: Rights): Statement {
  const ofCatalogs = `concat_ws(' ',
    (SELECT ${PRINT} FROM pg_statistic WHERE starelid >= 16384), (SELECT ${PRINT} FROM pg_statistic_ext_data))`
  return { text: `SELECT ${editsCatalogs ? ofCatalogs : STATISTICS_DIGEST} AS print`, keepPlan: true }
}
