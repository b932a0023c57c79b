import { After, Before } from '@cucumber/cucumber'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
let sharedRows
Before({ timeout: 60_000 }, () => (sharedRows ??= db.checkpoint()))
After({ timeout: 60_000 }, () => db.reset())
