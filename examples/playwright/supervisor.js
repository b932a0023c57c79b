import { Supervisor, sqlMigrations } from 'pgtest-supervisor'

export const supervisor = new Supervisor({ migrator: sqlMigrations('migrations') })
