import { Migrator } from '@mikro-orm/migrations'
import { MikroORM } from '@mikro-orm/postgresql'
import { hashFiles, type MigrationTarget, Supervisor } from 'pgtest-supervisor'
import { databasePerFile } from 'pgtest-supervisor/jest'

async function migrate({ url }: MigrationTarget): Promise<void> {
  const orm = await MikroORM.init({
    clientUrl: url,
    extensions: [Migrator],
    migrations: { path: 'migrations', snapshot: false, silent: true },
    discovery: { warnWhenNoEntities: false },
  })
  await orm.migrator.up().finally(() => orm.close())
}

const supervisor = new Supervisor({ migrator: { hash: () => hashFiles('migrations'), migrate } })

export = () => databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
