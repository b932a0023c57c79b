// A request and a client's statement reach the keeper on different sockets, which it may read in either order.
import t from 'tap'
import { keepersIn, project, script } from '../support/processes.mjs'

t.test(
  'a checkpoint holds the writes that were sent before it, though the keeper reads them later',
  async t => {
    const here = project(t)
    const test = script(
      `const supervisor = new Supervisor({ migrator: migratorOf('CREATE TABLE a (n int)') })
    const db = await supervisor.acquire()
    const connect = async () => {
      const client = new (require('pg').Client)(db.url)
      await client.connect()
      return client
    }
    const open = await connect()
    console.log('ready')
    const keeper = Number(await require('node:stream/consumers').text(process.stdin))
    for (const client of [() => open, connect]) {
      process.kill(keeper, 'SIGSTOP')
      await sleep(50)
      // This makes the socket of our requests the first to be ready when the keeper goes on.
      const earlier = db.lease.sayOnce('an earlier request')
      await sleep(10)
      const writing = Promise.resolve(client()).then(one => one.query('INSERT INTO a VALUES (1)').then(() => one.end()))
      const checkpoint = db.checkpoint()
      await sleep(50)
      process.kill(keeper, 'SIGCONT')
      await Promise.all([earlier, writing, checkpoint])
      await db.reset()
      console.log('rows:', (await db.query('TABLE a')).rowCount)
    }
    await supervisor.close()`,
      { env: here.env },
    )
    await test.printed(/ready/)
    test.child.stdin.end(String(keepersIn(here.cwd)[0]))
    t.match(await test, { status: 0, stdout: 'ready\nrows: 1\nrows: 2\n' })
  },
)
