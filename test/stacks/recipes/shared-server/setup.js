import { attachDatabase } from 'pgtest-supervisor'
import { afterAll, beforeEach } from 'vitest'

const db = await attachDatabase()
beforeEach(() => db.reset())
afterAll(() => db.release())
