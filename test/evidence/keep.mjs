import { Supervisor } from '../../dist/index.js'
import { migratorOf } from '../support/sql.mjs'

/** Keeps a database in which `sql` has run, and gives its name, its URL and its template's name. */
export async function keepAfter(server, schema, sql, options = {}) {
  const supervisor = new Supervisor({
    connection: server.url,
    migrator: migratorOf(schema),
    max: 1,
    ...options,
  })
  try {
    const db = await supervisor.acquire({ name: 'the test', onEnd() {}, failed: () => false, log() {} })
    for (const statement of [sql].flat())
      await (typeof statement === 'function' ? statement(db) : db.query(statement))
    await db.keep()
    await db.release()
    const [{ label }] = await server.query(
      "SELECT shobj_description(oid, 'pg_database')::json AS label FROM pg_database WHERE datname = $1",
      [db.name],
    )
    return { name: db.name, url: server.urlFor('postgres', db.name), template: label.template, label }
  } finally {
    await supervisor.close()
  }
}

export function relabel(server, label) {
  return server.query(`COMMENT ON DATABASE ${label.name} IS $label$${JSON.stringify(label)}$label$`)
}
