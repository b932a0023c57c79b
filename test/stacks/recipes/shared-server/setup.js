import { attachDatabase } from 'pgtest-supervisor'
import { databasePerFile } from 'pgtest-supervisor/vitest'

await databasePerFile(await attachDatabase(), { retain: 'beforeAll', otherDatabases: 'refuse' })
