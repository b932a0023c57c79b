// The embedded server's files lie in a folder that the system or the user may tidy at any moment, even while the
// server runs. PostgreSQL notices a missing file only when it needs it, and copies a database without noticing at all.
// So we look for missing files ourselves, and repair no more than is broken, which lets kept databases stay:
//
// - a built-in database is replaced by the same one from a new cluster (`restoreFrom`);
// - a template is passed over, and built again (`countFiles`);
// - a kept database is left as it is, since nothing else depends on it.
import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import type { Connection } from '../../shared/server/connection.js'

/** The ids of what initdb creates are below this one. */
const FIRST_USER_OID = 16_384
/** The files without which a database cannot be read. Its other files are maps and caches, which PostgreSQL makes again. */
const ESSENTIAL_FILE = /^(\d+(\.\d+)?|PG_VERSION|pg_filenode\.map)$/
/** A shared catalog cannot be restored, and its loss costs the whole cluster. So only those that every run needs count. */
const VITAL_SHARED_CATALOG = '^pg_(database|auth|shdepend|shdescription|db_role_setting|tablespace)'
/** What a data folder needs, but which holds nothing of any database. A folder comes before those inside it. */
const REPLACEABLE = `PG_VERSION postgresql.conf pg_hba.conf pg_ident.conf pg_commit_ts pg_dynshmem pg_logical
  pg_logical/mappings pg_logical/snapshots pg_notify pg_replslot pg_serial pg_snapshots pg_stat pg_stat_tmp pg_subtrans
  pg_tblspc pg_twophase`.split(/\s+/)

/**
 * The path of a file that the shared catalogs or a built-in database has lost, if there is one. The two built-in
 * templates have the same catalogs as the connection's database, each in the file that is named after its id.
 */
export async function findMissingFile(connection: Connection): Promise<string | undefined> {
  const [missing] = await connection.cached<{ path: string }>(`
    WITH catalogs AS (
      SELECT oid, relisshared, pg_relation_filenode(oid) AS node, pg_relation_filepath(oid) AS path
      FROM pg_class WHERE oid < ${FIRST_USER_OID} AND (NOT relisshared OR relname ~ '${VITAL_SHARED_CATALOG}')
    ), expected AS (
      SELECT path FROM catalogs WHERE path IS NOT NULL
      UNION ALL
      SELECT format('base/%s/%s', pg_database.oid, file)
      FROM pg_database, (
        SELECT oid::text FROM catalogs WHERE node = oid AND NOT relisshared
        UNION ALL VALUES ('PG_VERSION'), ('pg_filenode.map')
      ) AS files (file)
      WHERE datname IN ('template0', 'template1') AND pg_database.oid < ${FIRST_USER_OID}
    )
    SELECT path FROM expected
    EXCEPT
    SELECT folder || '/' || file
    FROM (SELECT DISTINCT left(path, -strpos(reverse(path), '/')) AS folder FROM expected) AS folders,
      pg_ls_dir(folder, true, false) AS file
    LIMIT 1`)
  return missing?.path
}

/**
 * Gives a stopped server's data what it lacks of a new cluster's: its empty folders, its configuration files and its
 * built-in databases. A database is replaced as a whole, because its files must agree with each other.
 */
export function restoreFrom(fresh: string, data: string): void {
  const take = (entry: string): void => {
    rmSync(join(data, entry), { recursive: true, force: true })
    renameSync(join(fresh, entry), join(data, entry))
  }
  const isMissing = (entry: string): boolean => !existsSync(join(data, entry))
  for (const oid of readdirSync(join(fresh, 'base'))) {
    const folder = join('base', oid)
    const files = readdirSync(join(fresh, folder)).filter(file => ESSENTIAL_FILE.test(file))
    if (files.some(file => isMissing(join(folder, file)))) take(folder)
  }
  for (const entry of REPLACEABLE) if (isMissing(entry)) take(entry)
}

/** How many essential files a database has. The number is steady while the database is closed to connections. */
export async function countFiles(connection: Connection, database: string): Promise<number> {
  const { files } = await connection.one<{ files: number }>(
    `SELECT count(*) AS files FROM pg_database, pg_ls_dir('base/' || oid, true, false) AS file
     WHERE datname = $1 AND file ~ $2`,
    [database, ESSENTIAL_FILE.source],
  )
  return files
}
