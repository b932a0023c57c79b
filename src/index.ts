export { PgtestError, type PgtestErrorCode } from './errors.js'
export type { MigrationTarget, Migrator } from './migrator.js'
export type { ConnectionOptions, RoleOptions } from './shared/config/options.js'
export type { ResetOperation } from './shared/link/operation.js'
export type { Stats } from './shared/report/stats.js'
export { cloneOf } from './test-process/migrators/clone-of.js'
export { commandMigrator } from './test-process/migrators/command-migrator.js'
export { hashFiles } from './test-process/migrators/hash-files.js'
export { sqlMigrations } from './test-process/migrators/sql-migrations.js'
export { globalDatabase } from './test-process/runners/global-database.js'
export { attachDatabase } from './test-process/supervisor/attach-database.js'
export {
  dropAllTables,
  dropAllTablesExcept,
  type RestoreOptions,
  recreate,
  restore,
  rollback,
  truncateAllTables,
  truncateAllTablesExcept,
} from './test-process/supervisor/reset-operations.js'
export type { TestScope } from './test-process/supervisor/scope/test-scope.js'
export { newTestDatabase, newTestSchema } from './test-process/supervisor/single-lease.js'
export { Supervisor, type SupervisorOptions } from './test-process/supervisor/supervisor.js'
export { type Checkpoint, TestDatabase } from './test-process/supervisor/test-database.js'
