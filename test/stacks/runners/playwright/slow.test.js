import { test as base } from '@playwright/test'
import { databasePerTest } from 'pgtest-supervisor/playwright'
import { LIMIT_MS, slowSupervisor, write } from '../steps.cjs'

const test = base.extend(databasePerTest(slowSupervisor()))

test.describe.configure({ timeout: LIMIT_MS })
test('slow', ({ db }) => write(db, 'slow'))
