/** The extensions that come with PostgreSQL, in one or more of the versions that we support. */
const CONTRIB = `adminpack amcheck autoinc bloom btree_gin btree_gist citext cube dblink dict_int dict_xsyn
  earthdistance file_fdw fuzzystrmatch hstore insert_username intagg intarray isn lo ltree moddatetime old_snapshot
  pageinspect pg_buffercache pg_freespacemap pg_logicalinspect pg_prewarm pg_stat_statements pg_surgery pg_trgm
  pg_visibility pg_walinspect pgcrypto pgrowlocks pgstattuple plpgsql postgres_fdw refint seg sslinfo tablefunc tcn
  tsm_system_rows tsm_system_time unaccent uuid-ossp xml2`

const POSTGIS = `postgis postgis_raster postgis_tiger_geocoder postgis_topology address_standardizer
  address_standardizer_data_us`

/** By extension, the package of conda-forge's that has it. */
export const EXTENSION_PACKAGES: ReadonlyMap<string, string> = new Map(
  Object.entries({ postgresql: CONTRIB, postgis: POSTGIS, pgvector: 'vector' }).flatMap(
    ([name, extensions]) => extensions.split(/\s+/).map(extension => [extension, name] as const),
  ),
)
