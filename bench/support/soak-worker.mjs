// Runs tests until its stdin closes, and prints one word for each: what became of it.
import { randomUUID } from 'node:crypto'
import pg from 'pg'
import { Supervisor } from '../../dist/index.js'
import { migratorOf } from '../../test/support/sql.mjs'

const migrator = migratorOf(`CREATE TABLE tokens (id serial, token text);
  CREATE TABLE seeds (token text); INSERT INTO seeds VALUES ('seed')`)
const supervisor = new Supervisor({ migrator, leaks: 'ignore' })

async function isAlone(db) {
  const token = randomUUID()
  await db.query('INSERT INTO tokens (token) VALUES ($1)', [token])
  const edits = Math.random() < 0.1
  if (edits) await db.query("UPDATE seeds SET token = $1 WHERE token = 'seed'", [token])
  if (Math.random() < 0.002) await db.query('CREATE TABLE extra ()')
  if (Math.random() < 0.002) await db.query('ALTER TABLE seeds ADD extra int')
  const { rows } = await db.query('SELECT id, tokens.token, seeds.token AS seed FROM tokens, seeds')
  return JSON.stringify(rows) === JSON.stringify([{ id: 1, token, seed: edits ? token : 'seed' }])
}

async function withOwnClient(db) {
  const client = new pg.Client(db.config).on('error', () => {})
  await client.connect()
  const twice = async () => (await isAlone(client)) && db.reset().then(() => isAlone(client))
  return twice().finally(() => client.end())
}

let running = true
process.stdin.on('end', () => (running = false)).resume()
while (running) {
  const outcome = await supervisor.withDatabase(Math.random() < 0.2 ? withOwnClient : isAlone).then(
    alone => (alone ? 'alone' : 'dirty'),
    // The table or the column `extra` was there already.
    error =>
      ['42P07', '42701'].includes(error.code) ? 'dirty' : `interrupted:${error.code ?? 'disconnected'}`,
  )
  console.log(outcome)
}
