import { clientAt, queryAt } from '../support/sql.mjs'

const PRECIOUS = "CREATE TABLE precious AS SELECT 'mine' AS note"
let made = 0

/** A new database on a private server, which stands for the developer's own. */
export async function devDatabase(server, sql = PRECIOUS, name = `dev_${++made}`) {
  await server.query(`CREATE DATABASE ${name}`)
  const url = server.urlFor('postgres', name)
  await queryAt(url, sql)
  return { name, url, dump: () => dump(url) }
}

/** Every object and row that users have made in a database. The bundled PostgreSQL has no pg_dump. */
export async function dump(url) {
  const client = await clientAt(url)
  const lines = async sql =>
    (await client.query({ text: sql, rowMode: 'array' })).rows.map(row => row.join(' '))
  try {
    const objects = await lines(`
      SELECT pg_describe_object(tableoid, oid, 0) FROM (
        SELECT tableoid, oid FROM pg_namespace UNION ALL SELECT tableoid, oid FROM pg_class
        UNION ALL SELECT tableoid, oid FROM pg_type UNION ALL SELECT tableoid, oid FROM pg_proc
        UNION ALL SELECT tableoid, oid FROM pg_constraint UNION ALL SELECT tableoid, oid FROM pg_trigger
      ) AS objects WHERE oid >= 16384
      UNION ALL
      SELECT concat_ws(' ', attrelid::regclass, attname, atttypid::regtype) FROM pg_attribute
      WHERE attrelid >= 16384 AND attnum > 0
      UNION ALL
      SELECT concat_ws(' ', enumtypid::regtype, enumlabel) FROM pg_enum`)
    const rows = []
    for (const name of await lines(
      `SELECT oid::regclass FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'S')`,
    )) {
      rows.push(...(await lines(`SELECT * FROM ${name}`)).map(row => `${name}: ${row}`))
    }
    return [...objects, ...rows].sort()
  } finally {
    await client.end()
  }
}

/** A reason to skip a test that needs a session's writes to be counted by the time that it has ended. */
export async function countsLate(server) {
  const [{ server_version: version }] = await server.query('SHOW server_version')
  return version.startsWith('14') && 'PostgreSQL 14 publishes its counters late'
}
