// Clients that ask for a prepared statement's columns once, as postgres.js and asyncpg do.
import t from 'tap'
import { replacements, supervise } from '../support/supervise.mjs'
import { bind, dial, EXECUTE, message, parse, SYNC, typesOf, valuesOf } from '../support/wire.mjs'

const schema = "CREATE TABLE people (name text, role text); INSERT INTO people VALUES ('Ann', 'admin')"
const describe = name => message('D', `S${name}`)

async function connected(t) {
  const supervisor = supervise(t, { schema, leaks: 'ignore' })
  const db = await supervisor.acquire()
  const wire = await dial(db.config)
  t.teardown(() => wire.socket.destroy())
  await wire.logIn(db.config)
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
