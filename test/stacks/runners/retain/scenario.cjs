// Suites that every runner runs under each value of `retain`. Each step records the rows that it finds.
const { Pool } = require('pg')
const { meeting, record } = require('../steps.cjs')

let pool
/** Playwright loads a test file before it sets up any fixture, so the client is made at its first use. */
const query = (text, values) =>
  (pool ??= new Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true })).query(
    text,
    values,
  )

const add = email => query('INSERT INTO users (email) VALUES ($1)', [email])

/** Records the rows that are there, and adds one that has the step's name. */
const step = name => async () => {
  const { rows } = await query('SELECT email FROM users ORDER BY id')
  record({ name, found: rows.map(row => row.email).join(' ') })
  await add(name)
}

const failing = name => async () => {
  await step(name)()
  throw new Error('This fails on purpose.')
}

exports.nested = ({ describe, test, beforeAll, afterAll, beforeEach }) => {
  describe('file', () => {
    beforeAll(step('file'))
    describe('outer', () => {
      beforeAll(step('outer'))
      afterAll(step('outer-end'))
      describe('inner', () => {
        beforeAll(step('inner'))
        beforeEach(() => query(`INSERT INTO users (email) VALUES ('each') ON CONFLICT DO NOTHING`))
        test('one', step('one'))
        test('two', step('two'))
      })
      describe('sibling', () => {
        beforeAll(step('sibling'))
        test('three', step('three'))
      })
    })
    describe('skipped', () => {
      beforeAll(() => add('unused'))
      test.skip('skipped', step('skipped'))
    })
    describe('last', () => {
      test('four', step('four'))
    })
  })
}

/** The hook is at the top level of its file, which in Mocha is the root of all files. */
exports.troubled = ({ describe, test, beforeAll, afterAll, retriedTest }) => {
  beforeAll(step('top'))
  describe('with a beforeAll that throws', () => {
    beforeAll(failing('broken'))
    test('never', step('never'))
  })
  describe('with an afterAll that throws', () => {
    beforeAll(step('shared'))
    afterAll(failing('broken-end'))
    test('one', step('one'))
  })
  describe('with a retry', () => {
    beforeAll(step('again'))
    retriedTest('fails', failing('fails'))
    test('two', step('two'))
  })
}

exports.kept = ({ describe, test, beforeAll }) => {
  describe('kept', () => {
    beforeAll(step('shared'))
    test('fails', failing('fails'))
    test('runs on', step('runs-on'))
  })
}

exports.small = ({ describe, test }) => {
  describe('small', () => {
    test('first', step('first'))
    test('second', step('second'))
  })
}

/** Neither the test nor the block that ends first may take rows from the one that is still running. */
exports.concurrent = ({ describe, test, beforeAll, concurrentBlocks }) => {
  const [bothWrote, quickEnded] = [meeting(), meeting()]
  beforeAll(step('top'))
  concurrentBlocks('together', () => {
    describe('quick', () => {
      test('quick', async () => {
        await add('quick').then(bothWrote)
      })
      test('after quick', async () => void quickEnded())
    })
    describe('slow', () => {
      beforeAll(() => add('slow-shared'))
      test('slow', async () => {
        await add('slow').then(bothWrote).then(quickEnded)
        const { rows } = await query('SELECT email FROM users ORDER BY email')
        record({ name: 'slow', found: rows.map(row => row.email).join(' ') })
      })
    })
  })
  describe('afterwards', () => {
    test('alone', step('alone'))
  })
}

/** Only one of its tests does what a reset cannot undo in place. */
exports.altering = ({ describe, test }) => {
  describe('a block', () => {
    test('comes first', step('first'))
    test('alters a table', () => query('ALTER TABLE users ADD COLUMN name text'))
    test('comes last', step('last'))
  })
}

exports.unit = ({ describe, test }) => {
  for (const name of ['one', 'two', 'three']) describe(name, () => void test('needs no database', () => {}))
}

exports.close = async () => {
  await pool?.end()
  pool = undefined
}
