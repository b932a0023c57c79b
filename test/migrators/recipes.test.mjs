import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Supervisor, sqlMigrations } from '../../dist/index.js'
import { folderWith, ROOT } from '../support/processes.mjs'
import { column, value } from '../support/sql.mjs'

// The samples in docs/migrations.md are from here, so this folder is laid out as a user's project is.
const folder = folderWith(t, {
  'db/migrations/1_jobs.sql': `CREATE EXTENSION IF NOT EXISTS pg_cron;
    CREATE TABLE sessions (expired boolean);
    SELECT cron.schedule('nightly', '0 3 * * *', 'DELETE FROM sessions WHERE expired');`,
})
fs.cpSync(join(ROOT, 'test/migrators/supabase'), join(folder, 'supabase'), { recursive: true })
fs.cpSync(join(ROOT, 'recipes'), join(folder, 'node_modules/pgtest-supervisor/recipes'), { recursive: true })

function supervise(t, migrator) {
  const supervisor = new Supervisor({ migrator, max: 1 })
  t.teardown(() => supervisor.close())
  return supervisor
}

/** Makes migrators whose relative paths start in the project. The server stays that of the other tests. */
function inProject(make) {
  process.chdir(folder)
  try {
    return make()
  } finally {
    process.chdir(ROOT)
  }
}

/** Runs one statement as Supabase's API would for a signed-in user. */
async function queryAs(db, userId, text) {
  const client = await db.pool.connect()
  try {
    await client.query('BEGIN; SET LOCAL ROLE authenticated')
    const claims = JSON.stringify({ sub: userId, role: 'authenticated' })
    await client.query("SELECT set_config('request.jwt.claims', $1, true)", [claims])
    return await client.query(text)
  } finally {
    await client.query('COMMIT')
    client.release()
  }
}

t.test(
  "Supabase's migrations fail with the recipe, under which row-level security can be tested",
  async t => {
    const bare = supervise(t, sqlMigrations(join(folder, 'supabase/migrations')))
    const { message } = await bare.ready().catch(error => error)
    t.match(message, /Supabase's migrations.*sqlMigrations\('recipes\/supabase.sql'\)\n.*docs.migrations\.md/)

    const migrator = inProject(() => {
      const migrator = [
        sqlMigrations('node_modules/pgtest-supervisor/recipes/supabase.sql'),
        sqlMigrations('supabase/migrations'),
      ]
      return migrator
    })
    const supervisor = supervise(t, migrator)
    for (const round of ['first', 'second']) {
      await supervisor.withDatabase(async db => {
        const [ann, bob] = await column(
          db,
          "INSERT INTO auth.users (email) VALUES ('ann'), ('bob') RETURNING id",
        )
        await queryAs(db, ann, "INSERT INTO notes (body) VALUES ('mine')")
        t.strictSame((await queryAs(db, ann, 'SELECT body FROM notes')).rows, [{ body: 'mine' }], round)
        t.equal((await queryAs(db, bob, 'TABLE notes')).rowCount, 0)
        await t.rejects(
          queryAs(db, bob, `INSERT INTO notes (owner, body) VALUES ('${ann}', '')`),
          /row-level/,
        )

        const upload = `INSERT INTO storage.objects (bucket_id, name) VALUES ('avatars', '${ann}/me.png')`
        await t.rejects(queryAs(db, bob, upload), /row-level/)
        await queryAs(db, ann, upload)
        t.equal(await value(db, 'SELECT length(gen_random_bytes(4))'), 4, 'extensions is on the search path')
      })
    }
    t.strictSame(supervisor.stats().replacements, {}, 'the database was reset in place')
  },
)

t.test("pg_cron's error gives a stand-in, whose jobs a test can run", async t => {
  const bare = supervise(t, sqlMigrations(join(folder, 'db/migrations')))
  const { message } = await bare.ready().catch(error => error)
  t.match(message, "{ replace: { 'CREATE EXTENSION IF NOT EXISTS pg_cron': '' } }")
  t.match(message, "sqlMigrations('recipes/pg_cron.sql')")

  const migrator = inProject(() => {
    const migrator = [
      sqlMigrations('node_modules/pgtest-supervisor/recipes/pg_cron.sql'),
      sqlMigrations('db/migrations', { replace: { 'CREATE EXTENSION IF NOT EXISTS pg_cron': '' } }),
    ]
    return migrator
  })
  await supervise(t, migrator).withDatabase(async db => {
    await db.query('INSERT INTO sessions VALUES (true), (false)')
    await db.query(await value(db, "SELECT command FROM cron.job WHERE jobname = 'nightly'"))
    t.strictSame(await column(db, 'TABLE sessions'), [false])
    t.equal(await value(db, "SELECT cron.unschedule('nightly')"), true)
    t.equal(await value(db, "SELECT cron.unschedule(cron.schedule('* * * * *', 'SELECT'))"), true)
  })
})
