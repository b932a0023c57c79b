import { test as base } from '@playwright/test'
import { attachDatabase } from 'pgtest-supervisor'
import { databasePerWorker } from 'pgtest-supervisor/playwright'

export const test = base.extend(databasePerWorker(await attachDatabase(), { otherDatabases: 'refuse' }))
