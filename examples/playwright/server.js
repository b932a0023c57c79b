// A web application that knows nothing of tests.
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import pg from 'pg'

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
const escaped = value => value.replace(/[&<>]/g, character => `&#${character.charCodeAt(0)};`)

const server = createServer(async (request, response) => {
  if (request.url !== '/') return response.writeHead(404).end()
  if (request.method === 'POST') {
    const body = new URLSearchParams(await text(request)).get('body') ?? ''
    await pool.query('INSERT INTO notes (body) VALUES ($1)', [body])
    return response.writeHead(303, { location: '/' }).end()
  }
  const { rows } = await pool.query('SELECT body FROM notes ORDER BY id')
  response.writeHead(200, { 'content-type': 'text/html; charset=utf-8' }).end(`<!doctype html>
    <title>Notes</title>
    <ul>${rows.map(row => `<li>${escaped(row.body)}</li>`).join('')}</ul>
    <form method="post"><label>Note <input name="body"></label> <button>Add</button></form>`)
})

server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`)
})
