import pg from 'pg'

export async function createSchema(url) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query('CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL)')
  await client.end()
}
