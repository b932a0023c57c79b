// Whatever one connection sends costs that connection only. FUZZ_SEED and FUZZ_RUNS run more.
import fc from 'fast-check'
import t from 'tap'
import { Framer } from '../../dist/keeper/gateway/framer.js'
import { clientAt, queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'
import { bind, dial, EXECUTE, message, PROTOCOL_3_0, packet, parse, SYNC, typesOf } from '../support/wire.mjs'

const runs = {
  seed: Number(process.env.FUZZ_SEED ?? 20261220),
  numRuns: Number(process.env.FUZZ_RUNS ?? 120),
}
const db = await supervise(t, { schema: 'CREATE TABLE a (n int)' }).acquire()
const bystander = await clientAt(db.url)
t.teardown(() => bystander.end())

const { user, database, password } = db.config
const STARTUP = packet(PROTOCOL_3_0, 'user', user, 'database', database, '')
const junk = fc.uint8Array({ maxLength: 60 }).map(bytes => Buffer.from(bytes))
const length = fc
  .constantFrom(-1, 0, 3, 4, 5, 8, 70_000, 2 ** 30, 2 ** 31 - 1)
  .map(n => packet(n).subarray(4))
const type = fc.constantFrom(...'QPBEDCSHFdcfpX?')
const joined = (...parts) =>
  fc.tuple(...parts).map(list => Buffer.concat(list.map(part => Buffer.from(part))))
const damaged = bytes =>
  fc.tuple(fc.nat(bytes.length - 1), fc.nat(255), fc.boolean()).map(([at, byte, cut]) => {
    const copy = Buffer.from(bytes).fill(byte, at, at + 1)
    return cut ? copy.subarray(0, at) : copy
  })

/** Sends the pieces, hangs up, and waits for the gateway to do so too. */
async function sendAndLeave(wire, pieces) {
  for (const piece of pieces) wire.send(piece)
  wire.socket.end()
  await wire.bytes(Infinity)
  return (await value(bystander, 'SELECT 1')) === 1
}

t.test('the framer finds the same messages however the bytes are cut', async t => {
  const messages = fc.array(fc.tuple(type, junk), { maxLength: 8 })
  const property = fc.property(
    messages,
    fc.infiniteStream(fc.integer({ min: 1, max: 20 })),
    (sent, sizes) => {
      const found = []
      const framer = new Framer({
        wants: () => true,
        read: (type, body) => !found.push(message(String.fromCharCode(type), body)),
      })
      const expected = sent.map(([type, body]) => message(type, body))
      for (let rest = Buffer.concat(expected); rest.length > 0; )
        rest = rest.subarray(framer.push(rest.subarray(0, sizes.next().value)))
      return (
        framer.betweenMessages &&
        found.length === sent.length &&
        found.every((one, index) => one.equals(expected[index]))
      )
    },
  )
  t.doesNotThrow(() => fc.assert(property, { ...runs, numRuns: 10 * runs.numRuns }))
})

t.test('bad bytes before a login', async t => {
  const request = fc.constantFrom(80877102, 80877103, 80877104, 0x20000, 0x40000)
  const piece = fc.oneof(
    junk,
    joined(length, junk),
    damaged(STARTUP),
    fc.constant(STARTUP),
    fc.tuple(request, junk).map(fields => packet(...fields)),
    damaged(message('p', password)),
    joined(type, length, junk),
  )
  const property = fc.asyncProperty(fc.array(piece, { maxLength: 4 }), async pieces =>
    sendAndLeave(await dial(db.config), pieces),
  )
  await t.resolves(fc.assert(property, runs))
})

t.test('bad bytes after a login, which leave nothing for the next client', async t => {
  const sound = [
    message('Q', "SET work_mem = '9MB'; BEGIN"),
    message('Q', 'COPY a FROM stdin'),
    parse('s', 'SELECT 1'),
    bind('s'),
    EXECUTE,
    SYNC,
    message('c'),
  ]
  const piece = fc.oneof(
    junk,
    joined(type, length, junk),
    fc.tuple(type, junk).map(fields => message(...fields)),
    fc.constantFrom(...sound),
    ...sound.slice(2).map(damaged),
  )
  const property = fc.asyncProperty(fc.array(piece, { maxLength: 6 }), async pieces => {
    const wire = await dial(db.config)
    await wire.logIn(db.config)
    await sendAndLeave(wire, pieces)
    const next = await dial(db.config)
    await next.logIn(db.config)
    next.send(
      message(
        'Q',
        "SELECT FROM (SELECT count(*) FROM pg_prepared_statements) s WHERE count = 0 AND current_setting('work_mem') = '4MB'",
      ),
    )
    const answer = await next.until()
    return (await sendAndLeave(next, [])) && typesOf(answer) === 'TDCZ' && String(answer.at(-1).body) === 'I'
  })
  await t.resolves(fc.assert(property, { ...runs, numRuns: runs.numRuns / 2 }))
})

t.test('peers that stall, or do not read, hold up neither other clients nor a reset', async t => {
  const stalled = await Promise.all([1, 2, 3, 4].map(() => dial(db.config)))
  stalled[1].send(STARTUP)
  for (const wire of stalled.slice(2)) await wire.logIn(db.config)
  stalled[2].send(message('Q', 'SELECT 1').subarray(0, 7))
  stalled[3].socket.pause()
  stalled[3].send(message('Q', "SELECT repeat('x', 1000000) FROM generate_series(1, 100000)"))
  await bystander.query('INSERT INTO a VALUES (1)')
  await db.reset()
  t.same(await queryAt(db.url, 'TABLE a'), [])
  for (const { socket } of stalled) socket.destroy()
})

t.test('a wrong password is refused, however near it is', async t => {
  const [prefix, secret, lease] = password.split('-')
  for (const wrong of [
    'x',
    `${password} `,
    `${prefix}-${lease}-${lease}`,
    `${prefix}-${secret}-${secret}`,
    password.slice(0, -1),
  ]) {
    await t.rejects(queryAt({ ...db.config, password: wrong }, 'SELECT'), { severity: 'FATAL' })
  }
  t.equal(await value(bystander, 'SELECT 1'), 1)
})
