// What a table is like, where that decides how it can be put back. It is measured in the twin.

const TABLES = `
  SELECT nspname || '.' || relname AS name, format('%I.%I', nspname, relname) AS sql,
    (WITH RECURSIVE line (oid, depth) AS (
       SELECT c.oid, 0 UNION ALL SELECT inhparent, depth + 1 FROM line JOIN pg_inherits ON inhrelid = oid)
     SELECT nspname || '.' || relname
     FROM line JOIN pg_class USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
     ORDER BY depth DESC LIMIT 1) AS family,
    (pg_relation_size(c.oid) / 8192)::int AS pages,
    pg_relation_size(c.oid) + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) > 256 * 1024 AS large,
    relkind <> 'p' AS stored,
    relispopulated AS populated,
    relallvisible > 0 AS vacuumed,
    reltuples >= 0 AS measured,
    EXISTS (SELECT FROM pg_statistic WHERE starelid = c.oid) AS analyzed,
    EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND (atthasmissing OR attisdropped)) AS resized,
    to_json(ARRAY(
      SELECT json_build_object('sql', format('%I.%I', nspname, i.relname), 'method', amname,
        'pages', pg_relation_size(i.oid) / 8192, 'isPartial', indpred IS NOT NULL)
      FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am ON pg_am.oid = i.relam
      WHERE indrelid = c.oid)) AS indexes,
    (SELECT string_agg(pg_get_expr(conbin, conrelid), ' AND ') FROM pg_constraint
     WHERE conrelid = c.oid AND NOT convalidated) AS unvalidated
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'm') AND relpersistence <> 't'`

const contentsOf = ({ sql, populated, unvalidated }) => `
  SELECT coalesce(sum(rows), 0)::int AS rows, coalesce(bool_or(last > rows), false) AS "hasGaps",
    coalesce(bool_or(breaks), false) AS "breaksConstraint"
  FROM (
    SELECT count(*) AS rows, max((ctid::text::point)[1]) AS last, bool_or(NOT (${unvalidated ?? true})) AS breaks
    FROM ${populated ? `ONLY ${sql}` : '(SELECT NULL::tid AS ctid LIMIT 0) unpopulated'}
    GROUP BY (ctid::text::point)[0]) pages`

/** One entry for each table, partition and child. Its `family` is the name of the table at the top. */
export async function readTraits(superuser) {
  const { rows: tables } = await superuser.query(TABLES)
  const contents = [await superuser.query(tables.map(contentsOf).join(';'))].flat()
  return tables.map((table, index) => ({ ...table, ...contents[index].rows[0] }))
}
