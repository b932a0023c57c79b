const { cleanUp, connect, hang, meeting, write } = require('../steps.cjs')

exports.suite = (file, database, jest) => {
  describe('under fake timers', () => {
    beforeAll(() => jest.useFakeTimers())
    afterAll(() => jest.useRealTimers())
    test('first', async () => write(await database(), 'first', file))
    test('faked', async () => write(await database(), 'faked', file))
  })
  describe('with hooks', () => {
    let client
    beforeAll(() => expect(database()).rejects.toThrow(/No test is running/))
    beforeEach(async () => (client = await connect(await database())))
    afterEach(async () => cleanUp(await database(), client))
    test('cleans up', async () => {
      await write(client, 'cleans up', file)
      expect((await (await database()).query('SELECT FROM users')).rowCount).toBe(1)
    })
  })
  test('with a callback', done => {
    database()
      .then(db => write(db, 'with a callback', file))
      .then(done, done)
  })
  jest.retryTimes(1)
  let attempts = 0
  test('retried', async () => {
    await write(await database(), 'retried', file)
    expect(++attempts).toBe(2)
  })
  const meet = meeting()
  for (const name of ['one', 'two']) {
    test.concurrent(name, async () => write(await database(), name, file).then(meet))
  }
  test('last', async () => write(await database(), 'last', file))
}

exports.failing = database => {
  const define = (kind, name, then) =>
    kind(name, async () => {
      await write(await database(), name)
      await then(await database())
    })
  define(test, 'fails an assertion', () => expect(1).toBe(2))
  define(test, 'fails to assert', () => expect.assertions(1))
  define(test, 'fails by a throw', () => Promise.reject(new Error('thrown')))
  describe('given its database beforehand', () => {
    beforeEach(async () => write(await database(), 'fails by a timeout'))
    test('fails by a timeout', async () => hang(await database()), 100)
  })
  describe('with a bad hook', () => {
    afterEach(() => expect(1).toBe(2))
    define(test, 'fails in its clean-up', () => {})
  })
  define(test.failing, 'is expected to fail', () => expect(1).toBe(2))
  describe('after a timeout', () => {
    let late
    let resume
    test('runs on', () => (late = new Promise(resolve => (resume = resolve)).then(database)), 1)
    define(test, 'passes, out of its reach', () => {
      resume()
      return expect(late).rejects.toMatchObject({ code: 'RELEASED' })
    })
  })
  define(test.skip, 'skips', () => {})
  define(test, 'leaks', connect)
}
