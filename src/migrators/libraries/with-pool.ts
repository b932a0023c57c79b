import { Pool } from 'pg'
import type { MigrationTarget } from '../migrator.js'

export async function withPool(target: MigrationTarget, work: (pool: Pool) => Promise<void>): Promise<void> {
  const pool = new Pool(target.config).on('error', () => {})
  try {
    await work(pool)
  } finally {
    await pool.end()
  }
}
