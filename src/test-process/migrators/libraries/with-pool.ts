import { Pool, type PoolConfig } from 'pg'

export async function withPool(config: PoolConfig, work: (pool: Pool) => Promise<void>): Promise<void> {
  const pool = new Pool(config).on('error', () => {})
  try {
    await work(pool)
  } finally {
    await pool.end()
  }
}
