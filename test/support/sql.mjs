import pg from 'pg'

/** A connected client that is not the product's. */
export async function clientAt(connection) {
  const client = new pg.Client(connection)
  await client.connect()
  return client
}

/** Connects, runs one query, disconnects, and returns the rows. */
export async function queryAt(connection, text, values) {
  const client = await clientAt(connection)
  try {
    return [await client.query(text, values)].flat().at(-1).rows
  } finally {
    await client.end()
  }
}

/** The first column of each row. */
export async function column(db, text, values) {
  const { rows } = await db.query(text, values)
  return rows.map(row => Object.values(row)[0])
}

export async function value(db, text, values) {
  return (await column(db, text, values))[0]
}

export async function count(db, table) {
  return Number(await value(db, `SELECT count(*) FROM ${table}`))
}

/** A migrator that runs one script. */
export function migratorOf(script) {
  return { hash: () => script, migrate: target => target.query(script) }
}
