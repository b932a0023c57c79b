import { afterEach } from 'bun:test'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

export const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
afterEach(() => db.reset())
