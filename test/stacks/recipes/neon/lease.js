import { databasePerFile } from 'pgtest-supervisor/vitest'
import { supervisor } from '../../db.js'

await databasePerFile(supervisor, { otherDatabases: process.env.STACKS_POLICY ?? 'refuse' })
