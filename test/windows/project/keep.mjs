import { addNote, newSupervisor } from './db.mjs'

await newSupervisor().withDatabase(async db => {
  await addNote(db)
  await db.keep()
})
