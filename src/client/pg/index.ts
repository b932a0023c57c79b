export { LeasePool } from './lease-pool.js'
export { runResetFunction } from './run-reset-function.js'
