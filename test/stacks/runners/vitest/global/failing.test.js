import { expect, test } from 'vitest'
import { pool } from '../../../app/users.cjs'
import { write } from '../../steps.cjs'

test('passes', () => write(pool, 'passes'))
test('fails twice', { retry: 1 }, () => write(pool, 'fails twice').then(() => expect(1).toBe(2)))
test('comes after', () => write(pool, 'comes after'))
