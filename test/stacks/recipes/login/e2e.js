import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { globalDatabase, Supervisor, sqlMigrations } from 'pgtest-supervisor'

const supervisor = new Supervisor({ migrator: sqlMigrations('../../migrations') })

// Not spawnSync: this process holds the lease, and must stay free to answer during a reset.
async function playwright(...args) {
  const [status] = await once(spawn('npx', ['playwright', 'test', ...args], { stdio: 'inherit' }), 'exit')
  if (status !== 0) process.exit(status ?? 1)
}

const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
await playwright('--project=set-up')
await db.checkpoint() // Every later reset returns to here.
await playwright('--project=tests', '--no-deps')
