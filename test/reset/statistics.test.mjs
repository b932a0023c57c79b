// Since PostgreSQL 18 a test can tell the planner what to believe without VACUUM or ANALYZE, as a restored dump does.
import t from 'tap'
import { column, value } from '../support/sql.mjs'
import { bothUsers, replacements, supervise } from '../support/supervise.mjs'

const schema = `
  CREATE TABLE a (x int PRIMARY KEY, y int); CREATE STATISTICS pairs ON x, y FROM a;
  CREATE TABLE known AS SELECT 1 AS n; ANALYZE known`
const KNOWLEDGE = `
  SELECT concat_ws(' ', relname, relpages, reltuples, relallvisible, relallfrozen)
  FROM pg_class WHERE relnamespace = 'public'::regnamespace
  UNION ALL SELECT concat_ws(' ', tablename, attname, null_frac) FROM pg_stats WHERE schemaname = 'public'
  UNION ALL SELECT concat_ws(' ', statistics_name, n_distinct) FROM pg_stats_ext
  ORDER BY 1`

const on = table => `'schemaname', 'public', 'relname', '${table}'`
const OF_A_COLUMN = `pg_restore_attribute_stats(${on('a')}, 'attname', 'y', 'inherited', false, 'null_frac', 0.5::real)`
/** Each is a call, the first version that has it, and who can undo it without a new clone. */
const CALLS = [
  [OF_A_COLUMN, 18, 'a superuser'],
  [`pg_clear_attribute_stats('public', 'known', 'n', false)`, 18, 'nobody'],
  [`pg_restore_relation_stats(${on('a')}, 'relallfrozen', 5)`, 18, 'anybody'],
  [`pg_restore_relation_stats(${on('a_pkey')}, 'reltuples', 5::real)`, 18, 'anybody'],
  [`pg_clear_relation_stats('public', 'known')`, 18, 'anybody'],
  [
    `pg_restore_extended_stats(${on('a')}, 'statistics_schemaname', 'public', 'statistics_name', 'pairs',
       'inherited', false, 'n_distinct', '[{"attributes": [1, 2], "ndistinct": 4}]'::pg_ndistinct)`,
    19,
    'a superuser',
  ],
]

const versionOf = async db => Math.floor((await value(db, 'SHOW server_version_num')) / 10_000)
const clonesOf = supervisor =>
  Object.values(supervisor.stats().replacements).reduce((sum, { count }) => sum + count, 0)

for (const [who, connection] of await bothUsers()) {
  await t.test(`statistics that a test sets do not reach the next, ${who}`, async t => {
    const supervisor = supervise(t, { connection, schema })
    const db = await supervisor.acquire()
    const version = await versionOf(db)
    if (version < 18) return t.pass('needs PostgreSQL 18', { skip: true })
    const migrated = await column(db, KNOWLEDGE)
    for (const [call, , inPlaceFor] of CALLS.filter(([, since]) => since <= version)) {
      const clones = clonesOf(supervisor)
      await db.query(`SELECT ${call}`)
      t.strictNotSame(await column(db, KNOWLEDGE), migrated, call)
      await db.reset()
      t.strictSame(await column(db, KNOWLEDGE), migrated, 'is undone')
      const isInPlace = inPlaceFor === 'anybody' || (inPlaceFor === 'a superuser' && !connection)
      t.equal(clonesOf(supervisor) - clones, isInPlace ? 0 : 1, 'by a new clone only if need be')
    }
  })
}

t.test('PGTEST_VERIFY compares statistics and estimates', async t => {
  process.env.PGTEST_VERIFY = '1'
  const supervisor = supervise(t, { schema })
  delete process.env.PGTEST_VERIFY
  if ((await supervisor.withDatabase(versionOf)) < 18) return t.pass('needs PostgreSQL 18', { skip: true })
  const both = `SELECT ${OF_A_COLUMN}, pg_restore_relation_stats(${on('a')}, 'relallfrozen', 5)`
  await supervisor.withDatabase(db => db.query(both))
  t.strictSame(replacements(supervisor), [], 'and passes a reset that brought them back')
  // The counters are off for one transaction, by a name that the gateway cannot read, so the reset finds nothing.
  const unseen = `SELECT set_config('track' || '_counts', 'off', true); ${both}`
  await t.rejects(
    supervisor.withDatabase(db => db.query(unseen)),
    { code: 'VERIFY_FAILED', message: /in the planner's statistics, the planner's estimates\./ },
  )
})
