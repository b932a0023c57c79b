export { attachDatabase } from './client/attach-database.js'
export {
  dropAllTables,
  dropAllTablesExcept,
  type RestoreOptions,
  recreate,
  restore,
  rollback,
  truncateAllTables,
  truncateAllTablesExcept,
} from './client/reset-operations.js'
export type { TestScope } from './client/scope/test-scope.js'
export { newTestDatabase, newTestSchema } from './client/single-lease.js'
export { Supervisor, type SupervisorOptions } from './client/supervisor.js'
export { type Checkpoint, TestDatabase } from './client/test-database.js'
export type { ConnectionOptions, RoleOptions } from './config/options.js'
export { PgtestError, type PgtestErrorCode } from './errors.js'
export type { MigrationTarget, Migrator } from './migrator.js'
export { cloneOf } from './migrators/clone-of.js'
export { commandMigrator } from './migrators/command-migrator.js'
export { hashFiles } from './migrators/hash-files.js'
export { sqlMigrations } from './migrators/sql-migrations.js'
export type { Stats } from './report/stats.js'
export type { ResetOperation } from './reset/operation.js'
export { globalDatabase } from './runners/global-database.js'
