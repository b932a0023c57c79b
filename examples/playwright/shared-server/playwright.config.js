import { defineConfig } from '@playwright/test'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../supervisor.js'

// Each worker loads this file too. The workers and the server inherit DATABASE_URL from the main process.
if (process.env.TEST_WORKER_INDEX === undefined)
  await globalDatabase(supervisor, { otherDatabases: 'refuse' })

const baseURL = `http://127.0.0.1:${process.env.PORT ?? 3000}`

export default defineConfig({
  workers: 1,
  // A server that is running already would be on your own database.
  webServer: { command: 'node server.js', cwd: '..', url: baseURL, reuseExistingServer: false },
  use: { baseURL, launchOptions: { executablePath: process.env.CHROMIUM_PATH } },
})
