import { neonConfig } from '@neondatabase/serverless'
import { PrismaPg } from '@prisma/adapter-pg'
import { drizzle } from 'drizzle-orm/node-postgres'
import createKnex, { type Knex } from 'knex'
import { CamelCasePlugin, PostgresDialect } from 'kysely'
import type { RunnerOption } from 'node-pg-migrate'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import {
  drizzleMigrator,
  knexMigrator,
  kyselyMigrator,
  nodePgMigrator,
  typeormMigrator,
} from 'pgtest-supervisor/migrators'
import { redirectNeon } from 'pgtest-supervisor/neon'
import type { DataSourceOptions } from 'typeorm'

declare const knexConfig: Knex.Config
declare const runnerOptions: Partial<RunnerOption>
declare const dataSourceOptions: DataSourceOptions

const supervisor = new Supervisor({
  migrator: [
    knexMigrator('migrations', knexConfig),
    kyselyMigrator(new URL('file:///migrations'), { plugins: [new CamelCasePlugin()] }),
    drizzleMigrator('drizzle', { migrationsTable: 'journal' }),
    nodePgMigrator('migrations', runnerOptions),
    typeormMigrator('migrations', dataSourceOptions),
  ],
})

supervisor.withDatabase(({ pool }) => [
  createKnex({ client: 'pg', connectionPool: pool }),
  new PostgresDialect({ pool }),
  drizzle({ client: pool }),
  new PrismaPg(pool),
])

supervisor.withDatabase(db => sqlMigrations('migrations', { from: '2_split_names' }).migrate(db))

redirectNeon(neonConfig)

// @ts-expect-error: the folder is not optional
knexMigrator()
