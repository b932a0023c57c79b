// The application. It knows nothing of tests: it takes any pg.Pool.

export async function addProject(pool, name) {
  const { rows } = await pool.query('INSERT INTO projects (name) VALUES ($1) RETURNING *', [name])
  return rows[0]
}

export async function addTask(pool, title, { project = 'Inbox', priority = 'normal' } = {}) {
  const { rows } = await pool.query(
    `INSERT INTO tasks (project_id, title, priority)
     SELECT id, $2, $3 FROM projects WHERE name = $1 RETURNING *`,
    [project, title, priority],
  )
  if (rows.length === 0) throw new Error(`There is no project called ${project}.`)
  return rows[0]
}

/** Starts the most urgent open task. Two workers never get the same one. */
export async function startNext(pool) {
  const { rows } = await pool.query(`
    UPDATE tasks SET status = 'doing'
    WHERE id = (
      SELECT id FROM tasks JOIN priorities ON name = priority
      WHERE status = 'open' ORDER BY rank, id LIMIT 1 FOR UPDATE OF tasks SKIP LOCKED
    )
    RETURNING *`)
  return rows[0]
}

export async function finish(pool, id) {
  await pool.query("UPDATE tasks SET status = 'done' WHERE id = $1", [id])
}

export async function historyOf(pool, id) {
  const { rows } = await pool.query('SELECT status FROM history WHERE task_id = $1 ORDER BY id', [id])
  return rows.map(row => row.status)
}
