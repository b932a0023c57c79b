import { Supervisor, sqlMigrations, truncateAllTablesExcept } from 'pgtest-supervisor'

const migrator = sqlMigrations(new URL('migrations', import.meta.url))

// Every test starts with exactly what the migrations left, seed rows included.
export const supervisor = new Supervisor({ migrator })

// Every test starts with empty tables, but for the priorities.
export const emptied = new Supervisor({ migrator, reset: truncateAllTablesExcept('priorities') })
