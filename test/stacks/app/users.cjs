// An application as most are written: one client, made at import, that knows nothing of tests.
const { Pool } = require('pg')

const pool = new Pool({ connectionString: process.env.DATABASE_URL })

async function signUp(email) {
  const { rows } = await pool.query('INSERT INTO users (email) VALUES ($1) RETURNING id', [email])
  return rows[0].id
}

module.exports = { pool, signUp }
