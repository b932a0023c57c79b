import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import t from 'tap'

const supervisor = new Supervisor({
  postgres: { version: 16, extensions: ['postgis'] },
  migrator: sqlMigrations(new URL('migrations', import.meta.url)),
})

const addPlace = (db, name, longitude, latitude) =>
  db.query('INSERT INTO places (name, at) VALUES ($1, ST_Point($2, $3, 4326))', [name, longitude, latitude])

t.test('finds the places within 20 km of London', async t => {
  const db = await supervisor.acquire(t)
  await addPlace(db, 'Greenwich', 0, 51.4779)
  await addPlace(db, 'Paris', 2.3522, 48.8566)
  const { rows } = await db.query(
    'SELECT name FROM places WHERE ST_DWithin(at::geography, ST_Point(-0.1276, 51.5072)::geography, 20000)',
  )
  t.same(rows, [{ name: 'Greenwich' }])
})

t.test('projects a place onto a web map, in a database that was reset in place', async t => {
  const db = await supervisor.acquire(t)
  await addPlace(db, 'Greenwich', 0, 51.4779)
  const { rows } = await db.query('SELECT id, round(ST_Y(ST_Transform(at, 3857)) / 1000) AS km FROM places')
  t.same(rows, [{ id: 1, km: 6706 }])
  t.same(supervisor.stats().replacements, {})
})
