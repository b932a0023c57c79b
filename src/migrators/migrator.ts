export type { MigrationTarget, Migrator } from '../migrator.js'
