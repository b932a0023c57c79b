import { Supervisor, sqlMigrations } from 'pgtest-supervisor'

export const newSupervisor = options => new Supervisor({ migrator: sqlMigrations('migrations'), ...options })

/** Adds a note and returns its id, which is 1 in a clean database. */
export const addNote = async db =>
  (await db.query("INSERT INTO notes (body) VALUES ('é') RETURNING id")).rows[0].id
