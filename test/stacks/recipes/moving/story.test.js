import { databasePerFile } from 'pgtest-supervisor/vitest'
import { expect, test } from 'vitest'
import { signUp } from '../../app/users.cjs'
import { supervisor } from '../../db.js'

await databasePerFile(supervisor, { retain: 'all', otherDatabases: 'refuse' })

test('signs up', () => signUp('a@example.com'))
test('cannot sign up again', () => expect(signUp('a@example.com')).rejects.toThrow(/duplicate/))
