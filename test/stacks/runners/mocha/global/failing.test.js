import assert from 'node:assert/strict'
import { pool } from '../../../app/users.cjs'
import { write } from '../../steps.cjs'

it('passes', () => write(pool, 'passes'))
it('fails twice', () => write(pool, 'fails twice').then(() => assert.fail())).retries(1)
it('comes after', () => write(pool, 'comes after'))
