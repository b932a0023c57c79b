import { databasePerTest } from 'pgtest-supervisor/vitest'
import { test } from 'vitest'
import { LIMIT_MS, slowSupervisor, write } from '../steps.cjs'

const supervisor = slowSupervisor()
await supervisor.ready()

test.extend(databasePerTest(supervisor))('slow', ({ db }) => write(db, 'slow'), LIMIT_MS)
