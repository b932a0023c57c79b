export { PgtestError, type PgtestErrorCode } from './errors.js'
export type { MigrationTarget, Migrator } from './migrators/migrator.js'
