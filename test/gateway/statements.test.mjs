// Clients of the extended protocol, and their prepared statements, across resets and new clones.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { replacements, supervise } from '../support/supervise.mjs'
import { bind, dial, EXECUTE, message, parse, SYNC, typesOf, valuesOf } from '../support/wire.mjs'

const schema = "CREATE TABLE people (name text, role text); INSERT INTO people VALUES ('Ann', 'admin')"
const describe = name => message('D', `S${name}`)
const query = sql => message('Q', sql)
const run = sql => Buffer.concat([parse('', sql), bind(''), EXECUTE])
const FLUSH = message('H')
const FORCE_CLONE = 'ALTER TABLE people DROP role'
const codesOf = messages =>
  messages.filter(({ type }) => type === 'E').map(({ body }) => /\0C(\w{5})\0/.exec(body)[1])

async function connected(t, parameters) {
  const supervisor = supervise(t, { schema, leaks: 'ignore' })
  const db = await supervisor.acquire()
  const wire = await dial(db.config)
  t.teardown(() => wire.socket.destroy())
  await wire.logIn(db.config, { parameters })
  const ask = (...messages) => wire.send(...messages) && wire.until()
  return { supervisor, db, wire, ask }
}

for (const change of ['DROP name', 'RENAME name TO title']) {
  t.test(
    `after a test's ${change}, no row comes back under the columns that the client remembers`,
    async t => {
      const { db, ask } = await connected(t)
      await ask(parse('before', 'SELECT * FROM people'), describe('before'), SYNC)
      await ask(message('Q', `ALTER TABLE people ${change}`))
      await ask(parse('after', 'SELECT * FROM people'), describe('after'), SYNC)
      await db.reset()
      t.strictSame(
        valuesOf(await ask(bind('before'), EXECUTE, SYNC)),
        ['Ann'],
        'one that is right again works',
      )
      for (let time = 0; time < 2; time++) {
        const answer = await ask(bind('after'), EXECUTE, SYNC)
        t.equal(typesOf(answer), 'EZ')
        t.match(String(answer[0].body), /C0A000\0.*RRevalidateCachedQuery/)
      }
      t.strictSame(
        valuesOf(await ask(parse('after', 'SELECT * FROM people'), bind('after'), EXECUTE, SYNC)),
        ['Ann'],
      )
    },
  )
}

t.test(
  'a client that has prepared a statement with Flush, and sent no Sync, goes on after a reset',
  async t => {
    const { supervisor, db, wire, ask } = await connected(t)
    await ask(message('Q', "INSERT INTO people VALUES ('Bob')"))
    wire.send(parse('all', 'SELECT * FROM people'), describe('all'), message('H'))
    t.equal(typesOf(await wire.until('T')), '1tT')
    await db.reset()
    t.strictSame(valuesOf(await ask(bind('all'), EXECUTE, SYNC)), ['Ann'])
    t.strictSame(replacements(supervisor), [])
  },
)

t.test('a client goes on after a reset, whichever of its messages the server left unanswered', async t => {
  const { supervisor, db, wire, ask } = await connected(t)
  const COPY = 'COPY people FROM stdin'
  const [good, bad] = ['Bob\tguest\n', 'Bob\n'].map(line => message('d', Buffer.from(line)))
  const [DONE, FAIL] = [message('c'), message('f', 'no')]
  const refuseCopy = `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON people EXECUTE FUNCTION refuse()`
  // Each step is what the client sends, and then the types of the answers that it waits for.
  // biome-ignore format: a table
  const conversations = {
    'Parse and Flush': [[parse('one', 'SELECT 1'), FLUSH, '1']],
    'Close and Flush': [[message('C', 'Sone'), FLUSH, '3']],
    'a query between an error and its Sync': [[parse('', 'nonsense'), query('SELECT 1'), SYNC, 'EZ']],
    'the same, once the error has come': [[parse('', 'nonsense'), FLUSH, 'E'], [query('SELECT 1'), SYNC, 'Z']],
    'empty statements': [[query(''), 'IZ'], [run(''), SYNC, '12IZ']],
    'a failed COPY, and only Sync': [[run(COPY), SYNC, '12G'], [bad, 'E'], [SYNC, 'Z']],
    'a failed COPY, with no Sync before it': [[run(COPY), FLUSH, '12G'], [bad, SYNC, 'EZ']],
    'a failed COPY, and more data': [[run(COPY), SYNC, '12G'], [bad, 'E'], [good, DONE, SYNC, 'Z']],
    'a COPY that the client gives up': [[run(COPY), SYNC, '12G'], [good, SYNC, FAIL, SYNC, 'EZ']],
    'two COPYs in one query, sent ahead': [[query(`${COPY}; ${COPY}`), good, SYNC, DONE, SYNC, DONE, 'GCGCZ']],
    'COPY data with no COPY': [[good, DONE, SYNC, 'Z']],
    'a COPY that fails before it reads': [[query(refuseCopy), 'CCZ'], [run(COPY), SYNC, '12GEZ'], [DONE, SYNC, 'Z']],
  }
  for (const [name, steps] of Object.entries(conversations)) {
    t.strictSame(replacements(supervisor), [])
    for (const step of steps) {
      wire.send(...step.slice(0, -1))
      t.equal(typesOf(await wire.until(step.at(-1).at(-1))), step.at(-1), name)
    }
    await db.reset()
    const answer = await ask(query('TABLE people'))
    t.strictSame([typesOf(answer), valuesOf(answer)], ['TDCZ', ['Ann']], name)
  }
})

t.test('the unnamed statement follows to a new clone', async t => {
  const { supervisor, db, wire, ask } = await connected(t)
  await db.query(FORCE_CLONE)
  wire.send(parse('', 'SELECT name FROM people'), describe(''), FLUSH)
  await wire.until('T')
  await db.reset()
  t.strictSame(valuesOf(await ask(bind(''), EXECUTE, SYNC)), ['Ann'])

  await ask(query(FORCE_CLONE))
  await db.reset()
  t.strictSame(codesOf(await ask(bind(''), EXECUTE, SYNC)), ['26000'], 'unless a simple query has dropped it')
  t.match(Object.values(supervisor.stats().replacements), [{ count: 2 }])
})

t.test('a reset does not come between the Parse and the Bind of a client that is a little slow', async t => {
  const { db, wire, ask } = await connected(t)
  await db.query(FORCE_CLONE)
  const started = performance.now()
  wire.send(parse('', 'SELECT * FROM people'), describe(''), FLUSH)
  await wire.until('T')
  const reset = db.reset()
  await sleep(150)
  const codes = codesOf(await ask(bind(''), EXECUTE, SYNC))
  // On a machine that stalled for longer than the gateway waits, the reset may have brought the column back.
  const mayBeLate = performance.now() - started >= 500
  t.match(codes.join(), mayBeLate ? /^(0A000)?$/ : /^$/)
  await reset
})

const latin1 = text => Buffer.from(`${text}\0`, 'latin1')

for (const [how, atLogin, later] of [
  ['logged in with', 'LATIN1', ''],
  ['set', 'UTF8', "SET client_encoding = 'LATIN1'"],
]) {
  t.test(`a client that ${how} LATIN1 keeps the meaning of its statements and settings`, async t => {
    const { db, ask } = await connected(t, { client_encoding: atLogin })
    const OWN = 'CREATE TABLE own AS SELECT 1 AS n'
    await ask(query(`${later}; ${OWN}`))
    await ask(query(latin1(`SET app.who = 'é'; LISTEN "é"; PREPARE by_sql AS SELECT length('é')`)))
    await ask(parse('named', latin1("SELECT length('é')")), SYNC)
    await ask(parse('late', latin1("SELECT length('é') FROM own")), SYNC)
    await db.query(FORCE_CLONE)
    await db.reset()
    const answers = [
      await ask(bind('named'), EXECUTE, SYNC),
      await ask(query('EXECUTE by_sql')),
      await ask(query("SELECT length(current_setting('app.who'))")),
      await ask(query('SELECT length(pg_listening_channels())')),
      await ask(query(`BEGIN; ${OWN}`)),
      await ask(bind('late'), EXECUTE, SYNC),
      await ask(query('SHOW client_encoding')),
    ]
    t.strictSame(valuesOf(answers.flat()), ['1', '1', '1', '1', '1', 'LATIN1'])
    await ask(query("COMMIT; SET client_encoding = 'UTF8'"))
    await db.query(FORCE_CLONE)
    await db.reset()
    t.strictSame(valuesOf(await ask(query('SHOW client_encoding'))), ['UTF8'], 'and a later choice')
  })
}

t.test('a statement on a table that a new clone lacks behaves as if that table had been dropped', async t => {
  const { db, ask } = await connected(t)
  const OWN = 'CREATE TABLE own AS SELECT 7 AS n'
  const names = ['executed', 'deallocated', 'discarded']
  await ask(query(`${OWN}; ${FORCE_CLONE}; ${names.map(name => `PREPARE ${name} AS TABLE own`).join(';')}`))
  await ask(parse('bound', 'TABLE own'), parse('closed', 'TABLE own'), parse('again', 'TABLE own'), SYNC)
  await db.reset()
  t.strictSame(codesOf(await ask(query('EXECUTE Executed'))), ['42P01'])
  t.strictSame(codesOf(await ask(bind('bound'), EXECUTE, SYNC)), ['42P01'])
  t.equal(typesOf(await ask(query('DEALLOCATE PREPARE "deallocated"'))), 'CZ')

  await ask(query(OWN))
  const prepareAndRun = name => [parse(name, 'SELECT 8'), bind(name), EXECUTE, SYNC]
  t.strictSame(valuesOf(await ask(query('EXECUTE executed'))), ['7'])
  t.strictSame(valuesOf(await ask(message('C', 'Sclosed'), ...prepareAndRun('closed'))), ['8'])
  t.strictSame(codesOf(await ask(query('EXECUTE deallocated'))), ['26000'])
  await ask(query('DISCARD ALL'))
  t.strictSame(valuesOf(await ask(...prepareAndRun('again'))), ['8'])
  t.strictSame(codesOf(await ask(query('EXECUTE discarded'))), ['26000'])
})

for (const [kind, definition] of [
  ['function', 'pg_temp.mine() RETURNS int RETURN 1'],
  ['type', "pg_temp.mine AS ENUM ('a')"],
]) {
  t.test(`a client with a temporary ${kind} is ended by a new clone, and told why`, async t => {
    const { db, wire, ask } = await connected(t)
    await ask(query(`CREATE ${kind} ${definition}; ${FORCE_CLONE}`))
    await db.reset()
    wire.send(query('SELECT'))
    t.match(String((await wire.until())[0].body), new RegExp(`57P01.*it has a temporary ${kind}, \\S+mine`))
  })
}
