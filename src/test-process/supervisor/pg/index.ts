export { LeasePool } from './lease-pool.js'
export { readCertificate } from './read-certificate.js'
export { runResetFunction } from './run-reset-function.js'
