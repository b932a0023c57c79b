import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

export default async function start() {
  const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
  const server = spawn(process.execPath, ['app/server.js'], { stdio: ['ignore', 'pipe', 'inherit'] })
  process.env.SERVER_URL = String(await once(server.stdout, 'data')).trim()
  return async () => {
    if (server.kill()) await once(server, 'exit')
    await db.release()
  }
}
