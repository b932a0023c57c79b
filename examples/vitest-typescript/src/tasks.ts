import { pool } from './db.js'

export async function addProject(name: string): Promise<number> {
  const { rows } = await pool.query('INSERT INTO projects (name) VALUES ($1) RETURNING id', [name])
  return rows[0].id
}

export async function addTask(projectId: number, title: string): Promise<void> {
  await pool.query('INSERT INTO tasks (project_id, title) VALUES ($1, $2)', [projectId, title])
}

export async function listTasks(projectId: number): Promise<string[]> {
  const { rows } = await pool.query('SELECT title FROM tasks WHERE project_id = $1 ORDER BY id', [projectId])
  return rows.map(row => row.title)
}
