import { databasePerFile } from 'pgtest-supervisor/node'
import { supervisor } from '../../db.js'

await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
