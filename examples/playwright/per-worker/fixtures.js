import { test as base } from '@playwright/test'
import { databasePerWorker } from 'pgtest-supervisor/playwright'
import { supervisor } from '../supervisor.js'

export const test = base.extend(
  databasePerWorker(supervisor, {
    retain: 'beforeAll',
    otherDatabases: 'refuse',
    server: { command: ['node', 'server.js'] },
  }),
)
