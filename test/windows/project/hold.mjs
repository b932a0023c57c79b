// Leases a database, writes to it, says which it is, and holds it until its input ends.
import { once } from 'node:events'
import { addNote, newSupervisor } from './db.mjs'

await newSupervisor().withDatabase(async db => {
  console.log(
    JSON.stringify({ id: await addNote(db), name: db.name, url: db.url, server: new URL(db.directUrl).host }),
  )
  await once(process.stdin.resume(), 'end')
})
