import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { test as base } from '@playwright/test'
import { databasePerWorker } from 'pgtest-supervisor/playwright'
import { supervisor } from '../supervisor.js'

export const test = base
  .extend(databasePerWorker(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' }))
  .extend({
    serverUrl: [
      async ({ db }, use) => {
        const env = { ...process.env, ...db.env, PORT: '0' }
        const server = spawn(process.execPath, ['server.js'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
        const [url] = await once(server.stdout, 'data')
        await use(String(url).trim())
        if (server.kill()) await once(server, 'exit')
      },
      { scope: 'worker' },
    ],
    baseURL: ({ serverUrl }, use) => use(serverUrl),
  })
