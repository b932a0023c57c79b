const { pool } = require('../../../app/users.cjs')
const { write } = require('../../steps.cjs')

if (!process.env.STACKS_LEAVE_OPEN) afterAll(() => pool.end())

exports.suite = (file, jest) => {
  jest.retryTimes(1, { retryImmediately: true })
  let attempts = 0
  test('first', () => write(pool, 'first', file))
  test('retried', () => write(pool, 'retried', file).then(() => expect(++attempts).toBe(2)))
  test('last', () => write(pool, 'last', file))
}

exports.failing = jest => {
  jest.retryTimes(1, { retryImmediately: true })
  test('passes', () => write(pool, 'passes'))
  test('fails twice', () => write(pool, 'fails twice').then(() => expect(1).toBe(2)))
  test('comes after', () => write(pool, 'comes after'))
}
