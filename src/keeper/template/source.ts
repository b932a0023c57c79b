// For `cloneOf`, whose template is a copy of one of the user's own databases. That database is only read: its
// sessions are never ended, and its fingerprint takes the place of a migrator's hash.
import { codeOf, PgtestError } from '../../errors.js'
import { Connection, sqlStateOf } from '../../shared/server/connection.js'
import { createDatabase, type NewDatabase } from '../../shared/server/create-database.js'
import { OUR_APPLICATION } from '../../shared/server/names.js'
import type { Server } from '../../shared/server/server.js'
import { identifier } from '../../shared/server/sql.js'
import { findVisitors, type Visitor } from '../../shared/server/visitors.js'
import { batches } from '../../shared/support/batches.js'
import { suggest } from '../../shared/support/suggest.js'
import { poll } from '../../shared/support/time.js'
import { readProperties, setUpStatements } from './properties.js'

const OBJECT_IN_USE = '55006'
const INSUFFICIENT_PRIVILEGE = '42501'
const LEAVING_MS = 1000

/** A value that changes whenever the schema, rows, sequences or settings of a `cloneOf` source do. */
export async function fingerprintOf(server: Server, source: string): Promise<unknown> {
  const databases = await server.control.run<{ name: string; version: string; open: boolean }>(
    `SELECT datname AS name, oid || ':' || xmin AS version, datallowconn AS open FROM pg_database`,
  )
  const database = databases.find(({ name }) => name === source)
  if (!database) {
    const near = suggest(
      source,
      databases.map(({ name }) => name),
    )
    const message = `cloneOf: there is no database "${source}" on this server, chosen by ${server.location.source}.${near}`
    throw new PgtestError('INVALID_MIGRATIONS', message)
  }
  const contents = database.open && (await Connection.with(server.addressOf(source), readVersions))
  return [database.version, await readProperties(server.control, source), contents]
}

/** Every change to a row gives it a newer `xmin`, so a count and a sum tell versions apart. */
async function readVersions(source: Connection): Promise<unknown[]> {
  const relations = await source.run<{ sql: string }>(`
    SELECT CASE
      WHEN NOT has_table_privilege(oid, 'SELECT') OR NOT has_schema_privilege(relnamespace, 'USAGE')
        THEN format('SELECT pg_relation_size(%s::oid)::text', oid)
      WHEN relkind = 'S' THEN format('SELECT concat(last_value, is_called) FROM %s', oid::regclass)
      ELSE format('SELECT concat(count(*), '':'', sum(xmin::text::bigint)) FROM ONLY %s', oid::regclass)
    END AS sql
    FROM pg_class
    WHERE relkind IN ('r', 'm', 'S') AND relispopulated AND relpersistence <> 't' AND NOT relisshared
      AND oid NOT IN ('pg_statistic'::regclass, 'pg_statistic_ext_data'::regclass)
    ORDER BY oid`)
  const versions: unknown[] = []
  for (const batch of batches(relations, 100)) {
    versions.push(await source.run(`SELECT ARRAY[${batch.map(({ sql }) => `(${sql})`).join(', ')}]`))
  }
  return versions
}

/** Copies the source. Its sessions are the user's, so they are named and never ended. */
export async function copySource(server: Server, database: NewDatabase): Promise<void> {
  const source = database.from
  const visitors = (): Promise<Visitor[]> => findVisitors(server.control, source)
  // Our own sessions there are other processes taking the fingerprint, which CREATE DATABASE waits for.
  const free = await poll(LEAVING_MS, async () =>
    (await visitors()).every(one => one.application === OUR_APPLICATION),
  )
  if (!free) throw busy(source, await visitors())
  try {
    const setUp = setUpStatements(await readProperties(server.control, source), database.name, database.owner)
    await createDatabase(server, { ...database, setUp })
  } catch (error) {
    if (codeOf(error) === 'SOURCE_BUSY') throw error
    if (sqlStateOf(error) === OBJECT_IN_USE) throw busy(source, await visitors())
    if (sqlStateOf(error) !== INSUFFICIENT_PRIVILEGE) throw error
    const remedy = `ALTER DATABASE ${identifier(source)} IS_TEMPLATE true;`
    const message = `Only its owner may copy "${source}". Connect as the owner, or have the owner run: ${remedy}`
    throw new PgtestError('MISSING_PRIVILEGE', message, (error as Error).cause)
  }
}

function busy(source: string, visitors: readonly Visitor[]): PgtestError {
  const who = visitors.map(
    one => `\n  ${one.user}, ${one.application || 'unnamed application'}, process ${one.pid}`,
  )
  const message = `PostgreSQL cannot copy "${source}" while anybody is connected to it. Disconnect:${who.join('')}`
  return new PgtestError('SOURCE_BUSY', message)
}
