// A client of the gateway cannot tell it from a direct connection.
import { execFileSync, spawnSync } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { from as copyFrom, to as copyTo } from 'pg-copy-streams'
import t from 'tap'
import { eventually, script } from '../support/processes.mjs'
import { clientAt, column, count, queryAt, value } from '../support/sql.mjs'
import { replacements, supervise } from '../support/supervise.mjs'
import {
  bind,
  dial,
  EXECUTE,
  message,
  PROTOCOL_3_0,
  PROTOCOL_3_2,
  packet,
  parse,
  SYNC,
  typesOf,
  valuesOf,
} from '../support/wire.mjs'

const supervisor = supervise(t, { schema: 'CREATE TABLE a (id serial, body text)', leaks: 'fail' })
const hasPsql = spawnSync('psql', ['--version']).status === 0

async function withClient(connection, work) {
  const client = await clientAt(connection)
  return work(client).finally(() => client.end())
}

async function onWire(db, work, options) {
  const wire = await dial(db.config)
  const greeting = await wire.logIn(db.config, options)
  await work(wire, greeting).finally(() => wire.socket.end())
}

t.test('url names the gateway, and each new client gets the same warm backend', async t => {
  const db = await supervisor.acquire(t)
  t.not(new URL(db.url).port, new URL(db.directUrl).port)
  const backend = () =>
    withClient(db.url, async client => [client.processID, await value(client, 'SELECT pg_backend_pid()')])
  const [told, real] = await backend()
  t.same([told, await backend()], [real, [real, real]])
})

t.test('start-up parameters are honoured, reported, and are what RESET returns to', async t => {
  const db = await supervisor.acquire(t)
  const observe = (url, options, application_name) => {
    const client = new pg.Client({ connectionString: url, options, application_name })
    const reported = {}
    client.connection.on(
      'parameterStatus',
      status => (reported[status.parameterName] = status.parameterValue),
    )
    const sql = "SET work_mem = '1MB'; SET TimeZone = 'Asia/Tokyo'; RESET work_mem; SHOW work_mem"
    return client
      .connect()
      .then(async () => [{ ...reported }, (await client.query(sql)).at(-1).rows, await client.end()])
  }
  for (const startup of [
    [],
    ['-c work_mem=7MB', 'one'],
    [],
    ['-c work_mem=9MB', 'two'],
    ['-c work_mem=7MB', 'one'],
  ]) {
    t.same(await observe(db.url, ...startup), await observe(db.directUrl, ...startup), String(startup))
  }
  await t.rejects(observe(db.url, '-c nonsense=1'), { code: '42704' })
})

t.test('COPY streams both ways, with a slow reader, and large values pass whole', async t => {
  const db = await supervisor.acquire(t)
  await withClient(db.url, async client => {
    const lines = Array.from({ length: 4000 }, () => `${randomBytes(1000).toString('hex')}\n`)
    await pipeline(Readable.from(lines), client.query(copyFrom('COPY a (body) FROM stdin')))
    const hash = createHash('md5')
    for await (const chunk of client.query(copyTo('COPY (SELECT body FROM a ORDER BY id) TO stdout'))) {
      hash.update(chunk)
      await sleep(1)
    }
    t.equal(hash.digest('hex'), createHash('md5').update(lines.join('')).digest('hex'))
    const large = randomBytes(10_000_000)
    t.ok(large.equals(await value(client, 'SELECT $1::bytea', [large])))
  })
})

t.test(
  'pipelined queries, portals and an extended COPY leave a client that a reset takes for idle',
  async t => {
    const db = await supervisor.acquire(t)
    await onWire(db, async wire => {
      const run = sql => [parse('', sql), bind(''), EXECUTE]
      wire.send(
        ...run('SELECT 1'),
        SYNC,
        ...run('SELECT 1 / 0'),
        ...run('SELECT 2'),
        SYNC,
        message('Q', 'SELECT 3'),
      )
      t.same(
        [typesOf(await wire.until()), typesOf(await wire.until()), valuesOf(await wire.until())],
        ['12DCZ', '1EZ', ['3']],
      )

      wire.send(parse('', 'SELECT generate_series(1, 3)'), bind(''), message('E', '', 2), message('H'))
      t.same(valuesOf(await wire.until('s')), ['1', '2'])
      wire.send(EXECUTE, SYNC)
      t.same(valuesOf(await wire.until()), ['3'])

      // As libpq does it: the first Sync is ignored by the server.
      wire.send(...run('COPY a (body) FROM stdin'), SYNC)
      await wire.until('G')
      wire.send(message('d', Buffer.from('x\n')), message('c'), SYNC)
      t.equal(typesOf(await wire.until()), 'CZ')

      wire.send(parse('', 'SELECT count(*) FROM a'), SYNC)
      await wire.until()
      await db.reset()
      wire.send(bind(''), EXECUTE, SYNC)
      t.same(valuesOf(await wire.until()), ['0'], 'and its unnamed statement survives')
    })
  },
)

t.test('a message may arrive one byte at a time, the goodbye too', async t => {
  const db = await supervisor.acquire(t)
  await onWire(db, async wire => {
    const dribble = async bytes => {
      for (const byte of bytes) await sleep(1, wire.send(Buffer.of(byte)))
    }
    await dribble(message('Q', 'SELECT 7'))
    t.same(valuesOf(await wire.until()), ['7'])
    await dribble(message('X'))
    t.same(await wire.until(), [])
  })
  t.same(await queryAt(db.url, 'SELECT 8 AS n'), [{ n: 8 }])
})

t.test('a client that has stopped sending still gets its answer', async t => {
  const db = await supervisor.acquire(t)
  for (const stop of [wire => wire.socket.end(), wire => wire.send(message('X'))]) {
    await onWire(db, async wire => {
      wire.send(message('Q', 'SELECT 7 FROM pg_sleep(0.05)'))
      stop(wire)
      t.same(valuesOf(await wire.until()), ['7'])
    })
  }
})

t.test('a long statement full of what looks like comments does not hang the keeper', async t => {
  const db = await supervisor.acquire(t)
  const rows = Array(70_000).fill("('--'),('/*')")
  t.equal(await value(db, `SELECT count(*)::int AS assets FROM (VALUES ${rows}) v`), 140_000)
})

t.test('notifications and notices arrive, and locks have gone once a client has ended', async t => {
  const db = await supervisor.acquire(t)
  await withClient(db.url, async client => {
    await client.query('LISTEN news; SELECT pg_advisory_lock(5)')
    const [[notification]] = await Promise.all([
      once(client, 'notification'),
      queryAt(db.directUrl, "NOTIFY news, 'x'"),
    ])
    const [[notice]] = await Promise.all([
      once(client, 'notice'),
      client.query("DO $$ BEGIN RAISE NOTICE 'y'; END $$"),
    ])
    t.same([notification.payload, notice.message], ['x', 'y'])
  })
  t.same(await queryAt(db.directUrl, 'SELECT pg_try_advisory_lock(5) AS free'), [{ free: true }])
})

t.test('a query can be cancelled under both versions of the protocol, and not by a wrong key', async t => {
  const db = await supervisor.acquire(t)
  const cancel = async key => {
    const wire = await dial(db.config)
    wire.send(packet(80877102, key))
    await wire.until()
  }
  const sleeping = async () =>
    (await count(db, "pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()")) === 1
  const newest = (await value(db, 'SHOW server_version_num')) >= 180000
  for (const version of [PROTOCOL_3_0, PROTOCOL_3_2]) {
    await onWire(
      db,
      async (wire, greeting) => {
        const key = greeting.find(({ type }) => type === 'K').body
        const asked = version === PROTOCOL_3_2
        t.same([key.length, typesOf(greeting).includes('v')], [asked && newest ? 36 : 8, asked && !newest])
        wire.send(message('Q', 'SELECT pg_sleep(600)'))
        await eventually(sleeping)
        await cancel(Buffer.concat([key.subarray(0, 4), randomBytes(key.length - 4)]))
        t.ok(await sleeping())
        await cancel(key)
        t.match(String((await wire.until()).find(({ type }) => type === 'E').body), 'C57014')
      },
      { version },
    )
  }
})

t.test('a request for GSS encryption is declined, and the login goes on', async t => {
  const db = await supervisor.acquire(t)
  const wire = await dial(db.config)
  wire.send(packet(80877104))
  t.equal(String(await wire.bytes(1)), 'N')
  t.match(typesOf(await wire.logIn(db.config)), /^RS+KZ$/)
  wire.socket.end()
})

t.test('logins as another role, to another database or for replication reach the server', async t => {
  const db = await supervisor.acquire(t)
  const user = `gateway_${process.pid}`
  await db.query(`CREATE ROLE ${user} LOGIN PASSWORD 'its own'`)
  const WHO = 'SELECT current_user || current_database() AS who'
  for (const database of [db.name, 'postgres']) {
    t.same(await queryAt({ ...db.config, database }, WHO), [{ who: `postgres${database}` }])
    t.same(await queryAt({ ...db.config, database, user, password: 'its own' }, WHO), [
      { who: user + database },
    ])
    await t.rejects(queryAt({ ...db.config, database, user, password: 'wrong' }, WHO), { code: '28P01' })
  }
  await db.query(`ALTER ROLE ${user} PASSWORD 'changed'`)
  await t.rejects(queryAt({ ...db.config, user, password: 'its own' }, WHO), { code: '28P01' })
  await db.query(`DROP ROLE ${user}`)
  await t.rejects(queryAt({ ...db.config, database: 'missing' }, WHO), { code: '3D000' })
  t.match(await queryAt({ ...db.config, replication: 'database' }, 'IDENTIFY_SYSTEM'), [{ dbname: db.name }])
})

t.test(
  'psql is served while the test blocks its own event loop',
  { skip: !hasPsql && 'psql is not installed' },
  async t => {
    const db = await supervisor.acquire(t)
    const input = "\\copy a (body) from stdin\nx\ny\n\\.\nSELECT string_agg(body, '') FROM a;"
    t.equal(execFileSync('psql', ['-qAtX', db.url], { input, encoding: 'utf8' }), 'xy\n')
    t.equal(
      execFileSync('psql', ['-qAtX', '-c', 'SELECT count(*) FROM a'], {
        env: { ...process.env, ...db.env },
        encoding: 'utf8',
      }),
      '2\n',
    )
  },
)

t.test("the shell's PG* variables have no effect on the embedded server", async t => {
  const env = {
    PGSSLNEGOTIATION: 'direct',
    PGSSLMODE: 'require',
    PGOPTIONS: '-c work_mem=77MB',
    PGREPLICATION: 'true',
    PGAPPNAME: 'shell',
    PGHOST: '/nowhere',
    PGBINARY: '1',
  }
  const { stdout, complaints } = await script(
    `const db = await new Supervisor({ migrator: migratorOf('CREATE TABLE a AS SELECT ${Math.random()}') }).acquire()
    const { rows } = await db.query("SELECT current_setting('work_mem') || current_setting('application_name') AS it FROM a WHERE $1", [true])
    console.log(rows[0].it, process.env.PGAPPNAME)
    delete process.env.PGREPLICATION
    for (const connection of [db.url, db.directUrl, db.config]) {
      const client = new (require('pg').Client)(connection)
      await client.connect()
      await client.end()
    }`,
    { env },
  )
  t.same([stdout, complaints], ['4MB shell\n', ''])
})

t.test('none of this cost a clone', async t => {
  t.same([await supervisor.withDatabase(db => column(db, 'TABLE a')), replacements(supervisor)], [[], []])
})
