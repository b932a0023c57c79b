const FIRST_USER_OID = 16384

const mine = column => `${column} >= ${FIRST_USER_OID}`
const lasting = namespace => `${namespace}::regnamespace::text !~ '^pg_(toast|temp)'`

/** Pairs of a key and a definition. Neither holds an OID, so databases built apart can be compared. */
const DEFINITIONS = {
  schema: `nspname::text, (nspowner::regrole, nspacl)::text
    FROM pg_namespace WHERE nspname !~ '^pg_'`,
  relation: `oid::regclass::text, (relkind, relpersistence, relowner::regrole, relacl, reloptions, relreplident,
      relrowsecurity, relforcerowsecurity, relispopulated, pg_get_expr(relpartbound, oid),
      CASE WHEN relkind = 'p' THEN pg_get_partkeydef(oid) END)::text
    FROM pg_class WHERE ${mine('oid')} AND ${lasting('relnamespace')}`,
  column: `attrelid::regclass || ' ' || attnum, (attname, format_type(atttypid, atttypmod), attnotnull,
      attidentity, attgenerated, attstorage, attstattarget, attcollation::regcollation, attacl)::text
    FROM pg_attribute JOIN pg_class ON oid = attrelid
    WHERE ${mine('attrelid')} AND attnum > 0 AND relkind NOT IN ('i', 'S') AND ${lasting('relnamespace')}`,
  default: `adrelid::regclass || ' ' || adnum, pg_get_expr(adbin, adrelid) FROM pg_attrdef`,
  constraint: `conrelid::regclass || ' ' || contypid::regtype || ' ' || conname, pg_get_constraintdef(oid)
    FROM pg_constraint WHERE ${mine('oid')}`,
  index: `indexrelid::regclass::text, (pg_get_indexdef(indexrelid), indisvalid, indisclustered)::text
    FROM pg_index JOIN pg_class ON oid = indrelid WHERE ${mine('indexrelid')} AND ${lasting('relnamespace')}`,
  parent: `inhrelid::regclass::text, inhparent::regclass::text FROM pg_inherits`,
  trigger: `tgrelid::regclass || ' ' || CASE WHEN tgisinternal THEN tgfoid::regproc::text ELSE tgname END,
      (tgenabled, CASE WHEN NOT tgisinternal THEN pg_get_triggerdef(oid) END)::text
    FROM pg_trigger`,
  'event trigger': `evtname::text, (evtevent, evtfoid::regproc, evtenabled, evttags)::text FROM pg_event_trigger`,
  rule: `ev_class::regclass || ' ' || rulename, (ev_enabled, pg_get_ruledef(oid))::text
    FROM pg_rewrite WHERE ${mine('oid')}`,
  policy: `polrelid::regclass || ' ' || polname,
      (polcmd, polpermissive, pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))::text
    FROM pg_policy`,
  routine: `oid::regprocedure::text, (prokind, md5(prosrc), proconfig, proacl, provolatile, prosecdef)::text
    FROM pg_proc WHERE ${mine('oid')}`,
  type: `oid::regtype::text, (typtype, typbasetype::regtype, typnotnull, typdefault, typacl)::text
    FROM pg_type WHERE ${mine('oid')} AND typelem = 0 AND ${lasting('typnamespace')}`,
  label: `enumtypid::regtype || ' ' || enumlabel, enumsortorder::text FROM pg_enum`,
  sequence: `seqrelid::regclass::text, (seqstart, seqincrement, seqmin, seqmax, seqcache, seqcycle)::text
    FROM pg_sequence`,
  extension: `extname::text, extversion FROM pg_extension`,
  comment: `pg_describe_object(classoid, objoid, objsubid), description
    FROM pg_description WHERE ${mine('objoid')} OR objoid = 2200 AND classoid = 'pg_namespace'::regclass`,
  'default grant': `defaclnamespace::regnamespace || ' ' || defaclobjtype::text, defaclacl::text FROM pg_default_acl`,
  statistics: `stxname::text, pg_get_statisticsobjdef(oid) FROM pg_statistic_ext`,
  publication: `pubname::text, pubinsert::text FROM pg_publication`,
  collation: `oid::regcollation::text, '' FROM pg_collation WHERE ${mine('oid')}`,
  operator: `oid::regoperator::text, oprcode::text FROM pg_operator WHERE ${mine('oid')}`,
  'text search': `oid::regconfig::text, '' FROM pg_ts_config WHERE ${mine('oid')}`,
  'large object': `oid::text, (lomowner::regrole, lomacl, md5(lo_get(oid)))::text FROM pg_largeobject_metadata`,
  database: `'', (datdba::regrole, datconnlimit, ARRAY(SELECT unnest(datacl)::text ORDER BY 1))::text
    FROM pg_database WHERE datname = current_database()`,
  'database setting': `setrole::regrole::text, setconfig::text
    FROM pg_db_role_setting JOIN pg_database ON oid = setdatabase WHERE datname = current_database()`,
}

export const CATALOG = Object.entries(DEFINITIONS)
  .map(([kind, query]) => `SELECT '${kind}' AS kind, ${query}`)
  .join('\nUNION ALL ')

export const PLANNER_KNOWLEDGE = `
  SELECT 'estimate', oid::regclass::text, (relpages, reltuples, relallvisible, relhassubclass AND relkind = 'r')::text
  FROM pg_class
  WHERE ${mine('oid')} AND ${lasting('relnamespace')} AND relkind IN ('r', 'p', 'm', 'i')
  UNION ALL
  SELECT 'statistics', concat_ws('.', schemaname, tablename, attname, inherited),
    -- Not the whole row, which on PostgreSQL 19 has the table's OID.
    md5((null_frac, avg_width, n_distinct, most_common_vals, most_common_freqs, histogram_bounds, correlation,
         most_common_elems, most_common_elem_freqs, elem_count_histogram)::text)
  FROM pg_stats WHERE schemaname NOT IN ('pg_catalog', 'information_schema')`

/** Every relation that has rows or a position of its own. */
export const STORES = `
  SELECT oid::regclass::text, relkind FROM pg_class
  WHERE ${mine('oid')} AND relkind IN ('r', 'm', 'S') AND relispopulated AND ${lasting('relnamespace')}`
