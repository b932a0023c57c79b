import { expect, test } from 'bun:test'
import { SQL } from 'bun'
import { supervisor } from '../../db.js'

await supervisor.ready()

test.each(['url', 'directUrl'])("Bun's own client logs in by %s, and goes on after a reset", name =>
  supervisor.withDatabase(async db => {
    const sql = new SQL(db[name])
    for (const email of ['a@example.com', 'b@example.com']) {
      const rows = await sql.begin(sql => sql`INSERT INTO users (email) VALUES (${email}) RETURNING *`)
      expect([...rows]).toEqual([{ id: 1, email }])
      await db.reset()
    }
    await sql.close()
  }),
)
