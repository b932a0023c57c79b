import { revalidatePath } from 'next/cache'
import { pool, requireUser } from './db.js'

async function addNote(form) {
  'use server'
  const { id } = await requireUser()
  await pool.query('INSERT INTO notes (user_id, body) VALUES ($1, $2)', [id, form.get('body')])
  revalidatePath('/')
}

// It lists every user's notes, so that any row of another test would show.
export default async function Notes() {
  const { name } = await requireUser()
  const { rows } = await pool.query('SELECT id, body FROM notes ORDER BY id')
  return (
    <main>
      <h1>Hello, {name}</h1>
      <ul>
        {rows.map(({ id, body }) => (
          <li key={id}>{`${id}. ${body}`}</li>
        ))}
      </ul>
      <form action={addNote}>
        <input name="body" aria-label="Note" /> <button type="submit">Add</button>
      </form>
    </main>
  )
}
