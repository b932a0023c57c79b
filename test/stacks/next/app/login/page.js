import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import { pool } from '../db.js'

// Each login makes its user, so it fails if another test's user is still there.
async function logIn(form) {
  'use server'
  const { rows } = await pool.query(
    `WITH made AS (INSERT INTO users (name) VALUES ($1) RETURNING id)
     INSERT INTO sessions (user_id) SELECT id FROM made RETURNING token`,
    [form.get('name')],
  )
  const jar = await cookies()
  jar.set('session', rows[0].token, { httpOnly: true, secure: true })
  redirect('/')
}

export default function Login() {
  return (
    <form action={logIn}>
      <input name="name" aria-label="Name" /> <button type="submit">Log in</button>
    </form>
  )
}
