import { basename } from 'node:path'
import { Supervisor } from '../../dist/index.js'
import { migratorOf } from './sql.mjs'

/** A Supervisor of one database, closed when `t` ends. `schema` is the SQL of its migration. */
export function supervise(t, { schema, ...options } = {}) {
  // Test files run side by side on one server, and would take over each other's databases.
  const migrator = schema && migratorOf(`-- ${basename(process.argv[1])}\n${schema}`)
  const supervisor = new Supervisor({ max: 1, migrator, ...options })
  t.teardown(() => supervisor.close())
  return supervisor
}

/** Runs `test` on one lease, and returns the next lease. */
export async function cycle(supervisor, test) {
  await supervisor.withDatabase(test)
  return supervisor.acquire()
}

/** Why databases were replaced instead of reset. */
export function replacements(supervisor) {
  return Object.keys(supervisor.stats().replacements)
}

/** A TestScope that the caller ends, and whose log it can read. */
export function manualScope(name) {
  const scope = {
    name,
    logged: '',
    verdict: false,
    onEnd: fn => (scope.end = fn),
    failed: () => scope.verdict,
    log: text => (scope.logged += `${text}\n`),
  }
  return scope
}

/**
 * The `connection` option for a superuser and for a user with only CREATEDB, both on the embedded server,
 * which stays up until the process ends.
 */
export async function bothUsers() {
  const holder = new Supervisor()
  const db = await holder.acquire()
  await db.query(`DO $$ BEGIN
    CREATE ROLE only_createdb LOGIN CREATEDB PASSWORD 'only';
  EXCEPTION WHEN duplicate_object OR unique_violation THEN NULL; END $$`)
  const { host, port } = db.config
  await db.release()
  return [
    ['as a superuser', undefined],
    ['with only CREATEDB', { host, port, user: 'only_createdb', password: 'only' }],
  ]
}
