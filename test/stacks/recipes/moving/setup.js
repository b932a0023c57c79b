import { databasePerFile } from 'pgtest-supervisor/vitest'
import { supervisor } from '../../db.js'

await databasePerFile(supervisor, { retain: 'all', otherDatabases: 'refuse' })
