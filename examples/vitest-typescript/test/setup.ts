import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { databasePerFile } from 'pgtest-supervisor/vitest'

const supervisor = new Supervisor({ migrator: sqlMigrations('migrations') })

// This sets DATABASE_URL before a test file imports the application.
await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
