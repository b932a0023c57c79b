// VACUUM tells the planner that an emptied table is empty, and before PostgreSQL 18 only a superuser can take that
// back. A new file does it too. TRUNCATE makes one, but must take along every table that refers to this one, and in
// most schemas that is nearly all. Changing a column to the type that it has makes one for that table alone.

/**
 * SQL for an ALTER TABLE clause that rewrites the empty table `c` and leaves its definition as it is, or NULL if it
 * has none. The column must be one that nothing depends on, or PostgreSQL would refuse, or make those objects again
 * under new ids. It is also NULL for a user who can set estimates, and so never needs it.
 */
export const REWRITING_CLAUSE = `(
  SELECT format('ALTER %I TYPE %s USING NULL', attname, format_type(atttypid, atttypmod))
  FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
  WHERE current_setting('server_version_num')::int < 180000 AND NOT has_table_privilege('pg_class', 'UPDATE')
    AND c.relkind = 'r' AND NOT c.relhassubclass AND c.reloftype = 0 AND pg_has_role(c.relowner, 'USAGE')
    AND NOT EXISTS (SELECT FROM pg_event_trigger WHERE evtenabled <> 'D')
    AND NOT EXISTS ( -- a table cannot be rewritten if a value of its row type may be stored elsewhere
      SELECT FROM pg_depend, pg_type r
      WHERE r.oid = c.reltype AND refclassid = 'pg_type'::regclass AND refobjid IN (r.oid, r.typarray)
        AND deptype = 'n' AND NOT EXISTS (
          SELECT FROM pg_proc p
          WHERE (p.tableoid, p.oid) = (classid, objid) AND proargdefaults IS NULL AND prosqlbody IS NULL))
    AND attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attinhcount = 0
    -- The clause would set these back to the type's own.
    AND attndims = 0 AND attstorage = typstorage AND attcompression = '' AND attcollation = typcollation
    AND typnamespace = 'pg_catalog'::regnamespace
    AND NOT EXISTS (
      SELECT FROM pg_depend WHERE (refclassid, refobjid, refobjsubid) = ('pg_class'::regclass, c.oid, attnum))
  ORDER BY attnum LIMIT 1)`
