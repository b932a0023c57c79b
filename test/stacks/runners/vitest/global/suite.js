import { expect, test } from 'vitest'
import { pool } from '../../../app/users.cjs'
import { write } from '../../steps.cjs'

// The application's pool is never ended, as is usual under Vitest.
export function suite(file) {
  test('first', () => write(pool, 'first', file))
  test('retried', { retry: 1 }, async ({ task }) => {
    await write(pool, 'retried', file)
    expect(task.result.retryCount).toBe(1)
  })
  test('last', () => write(pool, 'last', file))
}
