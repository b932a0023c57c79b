import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import pg from 'pg'

export const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })

export async function requireUser() {
  const token = (await cookies()).get('session')?.value
  const { rows } = await pool.query(
    'SELECT id, name FROM users JOIN sessions ON user_id = id WHERE token = $1',
    [token],
  )
  return rows[0] ?? redirect('/login')
}
