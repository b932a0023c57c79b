import { Supervisor } from 'pgtest-supervisor'
import { databasePerFile } from 'pgtest-supervisor/jest'
import { typeormMigrator } from 'pgtest-supervisor/migrators'

const supervisor = new Supervisor({ migrator: typeormMigrator('src/migrations') })

export = () => databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
