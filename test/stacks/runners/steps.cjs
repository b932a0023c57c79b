// What the tests of every runner do. They record their databases for test/harness.js to check.
const assert = require('node:assert/strict')
const { randomUUID } = require('node:crypto')
const { appendFileSync } = require('node:fs')
const { setTimeout } = require('node:timers/promises')
const { Client } = require('pg')
const { Supervisor, sqlMigrations } = require('pgtest-supervisor')

/** The time limit of the tests that wait for a slow first build. */
const LIMIT_MS = 3000

function record(facts) {
  appendFileSync(process.env.STACKS_RECORD, `${JSON.stringify(facts)}\n`)
}

/** Fails unless the database is as the migrator left it, and leaves a row that names the test. */
async function write(client, test, file) {
  const { rows } = await client.query(
    `INSERT INTO users (email) VALUES ($1)
     RETURNING id, (SELECT count(*)::int FROM users) AS before, current_database() AS database, pg_backend_pid()`,
    [test],
  )
  const [{ id, before, database, pg_backend_pid: backend }] = rows
  record({ test, file, database, backend })
  // It is checked only now, so that a retry cannot hide this failure from the record.
  assert.deepEqual({ id, before }, { id: 1, before: 0 })
}

/** A client of the test's own, which is a leak unless it is ended in time. */
async function connect(db) {
  const client = new Client(db.config).on('error', () => {})
  await client.connect()
  return client
}

/** Clean-up that fails if the lease has ended before it. */
async function cleanUp(db, client) {
  await db.query('SELECT')
  await client.end()
}

/** Gives a function that resolves once it has been called twice, so that two tests surely overlap. */
function meeting() {
  let arrive
  return () =>
    new Promise(resolve => {
      if (arrive) resolve(arrive())
      else arrive = resolve
    })
}

/** Outlasts the test's limit, and stays busy in the database meanwhile. */
const hang = client => client.query('SELECT pg_sleep(60)').catch(() => {})

/** Its template has never been built, and takes longer to build than LIMIT_MS. */
function slowSupervisor() {
  const slow = { hash: () => randomUUID(), migrate: () => setTimeout(LIMIT_MS + 500) }
  return new Supervisor({ migrator: [sqlMigrations('migrations'), slow] })
}

module.exports = { LIMIT_MS, cleanUp, connect, hang, meeting, record, slowSupervisor, write }
