import { join } from 'node:path'
import t from 'tap'
import { applyRedirection, describeOriginal, redirection } from '../../dist/shared/config/redirect.js'
import { folderWith } from '../support/processes.mjs'

const OURS = 'postgres://us:secret@127.0.0.1:6000/pgtest_1'
const DEV = 'postgres://me:pw@localhost:5432/dev'
const empty = folderWith(t)

function redirect(env, cwd = empty) {
  const result = redirection({ DATABASE_URL: OURS, PGHOST: '127.0.0.1', PGSSLMODE: 'disable' }, env, cwd)
  const { DATABASE_URL, PGHOST, PGSSLMODE, ...more } = result.set
  return { ...result, more }
}

t.test("the hosted services' variables follow DATABASE_URL, through their poolers", async t => {
  const neon = host => `postgresql://owner:pw@${host}.eu.aws.neon.tech/neondb?sslmode=require`
  const ref = 'abcdefghijklmnopqrst'
  const setUps = {
    Neon: {
      DATABASE_URL: neon('ep-a-pooler'),
      DATABASE_URL_UNPOOLED: neon('ep-a'),
      MIGRATION_URL: neon('ep-a'),
    },
    Supabase: {
      DATABASE_URL: `postgres://postgres.${ref}:p#w@aws-0.pooler.supabase.com:6543/postgres?pgbouncer=true`,
      DIRECT_URL: `postgres://postgres.${ref}:p#w@aws-0.pooler.supabase.com:5432/postgres`,
      MIGRATION_URL: `postgres://postgres:p#w@db.${ref}.supabase.co:5432/postgres`,
    },
    Vercel: { POSTGRES_URL: neon('ep-a-pooler'), POSTGRES_URL_NON_POOLING: neon('ep-a') },
    Accelerate: { DATABASE_URL: 'prisma://accelerate.example/?api_key=1', DIRECT_URL: DEV },
    PgBouncer: { DATABASE_URL: DEV.replace('5432', '6432'), DIRECT_URL: DEV },
    'another spelling': { DATABASE_URL: DEV, APP_DB: 'postgresql://me:pw@127.0.0.1/dev?schema=public' },
  }
  for (const [name, env] of Object.entries(setUps)) {
    const aliases = Object.keys(env).filter(key => key !== 'DATABASE_URL')
    t.strictSame(redirect(env).more, Object.fromEntries(aliases.map(alias => [alias, OURS])), name)
  }
})

t.test('a variable that names anything else is left alone, and an alias among them is reported', async t => {
  const { more, warnings } = redirect({
    DATABASE_URL: DEV,
    SHADOW_DATABASE_URL: `${DEV}_shadow`,
    REPORTS_URL: DEV.replace('localhost', 'reports.example'),
    DIRECT_URL: `${DEV}_other`,
    POSTGRES_URL: 'https://example.com/dev',
    POSTGRES_DB: 'other',
    PGTEST_URL: DEV,
  })
  t.strictSame(more, {})
  t.equal(describeOriginal({ DATABASE_URL: DEV }, empty), '"dev" on localhost:5432')
  t.equal(warnings.length, 1)
  t.match(warnings[0], /^DIRECT_URL \(from the environment\) names "dev_other" on localhost:5432,/)
})

t.test('a second login keeps its user, and a connection in parts moves as a whole', async t => {
  const env = {
    DATABASE_URL: DEV,
    VISITOR_URL: 'postgres://visitor:$&@localhost/dev',
    POSTGRES_DATABASE: 'dev',
  }
  t.match(redirect(env).more, {
    VISITOR_URL: 'postgres://visitor:$&@127.0.0.1:6000/pgtest_1',
    POSTGRES_HOST: '127.0.0.1',
    POSTGRES_PORT: '6000',
    POSTGRES_PASSWORD: 'secret',
    POSTGRES_DATABASE: 'pgtest_1',
  })
})

t.test(".env files are read up to the repository's root, with their references filled in", async t => {
  const root = folderWith(t, {
    '.env': `OUTSIDE=${DEV}`,
    'repo/.git': '',
    'repo/.env': `DB=dev\nDATABASE_URL="postgres://me:pw@localhost/$DB"`,
    'repo/api/.env.local': `DIRECT_URL=${DEV}`,
    'repo/api/prisma/.env': `export MINE=${DEV}`,
  })
  const { more } = redirect({ DATABASE_URL: `${DEV}_test` }, join(root, 'repo/api'))
  t.strictSame(more, { DIRECT_URL: OURS, MINE: OURS })
})

t.test('variables for a second database move nothing else', async t => {
  const { set, remove } = redirection({ REPORTS_URL: OURS }, { DATABASE_URL: DEV, DIRECT_URL: DEV }, empty)
  t.strictSame([set, remove], [{ REPORTS_URL: OURS }, []])
})

t.test(
  "the shell's variables that would lead a client elsewhere, or make it refuse us, are removed",
  async t => {
    const env = { PGSERVICE: 'dev', PGUSERNAME: 'me', PGREQUIREAUTH: 'scram-sha-256', PGTZ: 'Asia/Tokyo' }
    applyRedirection(redirection({ PGHOST: '127.0.0.1' }, env, empty), env)
    t.strictSame(env, { PGHOST: '127.0.0.1', PGTZ: 'Asia/Tokyo' })
  },
)

t.test(
  'each URL of a list is redirected, and keeps the parameters that are not about its server',
  async t => {
    const READ_ONLY = 'options=-c%20default_transaction_read_only%3Don'
    const other = DEV.replace('5432', '5433')
    const { set, warnings } = redirect({
      DATABASE_URL: `${DEV}?schema=shop&sslmode=require`,
      REPLICA_URLS: `${DEV}?${READ_ONLY},${DEV}, ${other}`,
      AS_JSON: JSON.stringify([DEV, `${DEV}_shadow`]),
      DIRECT_URL: `${DEV}?options=endpoint%3Dep-a&application_name=app`,
    })
    t.match(set, {
      DATABASE_URL: `${OURS}?schema=shop`,
      REPLICA_URLS: `${OURS}?${READ_ONLY},${OURS}, ${other}`,
      AS_JSON: JSON.stringify([OURS, `${DEV}_shadow`]),
      DIRECT_URL: `${OURS}?application_name=app`,
    })
    t.notMatch(set.DATABASE_URL, 'sslmode')
    t.equal(warnings.length, 1)
    t.match(warnings[0], /^REPLICA_URLS \(from the environment\) names "dev" on localhost:5433,/)
  },
)
