import t from 'tap'
import { script } from '../support/processes.mjs'

t.test("a process's first query may come under fake timers, though pg is loaded only then", async t => {
  const { stdout, stderr } = await script(`
    const supervisor = new Supervisor()
    const db = await supervisor.acquire()
    const timers = require('node:timers')
    const real = [process.nextTick, timers.setTimeout]
    process.nextTick = timers.setTimeout = () => {}
    await db.query('SELECT')
    await db.query('SELECT')
    ;[process.nextTick, timers.setTimeout] = real
    await db.pool.connect()
    await db.release()
    await supervisor.close()
    console.log('finished')`)
  t.equal(stdout, 'finished\n', stderr)
})
