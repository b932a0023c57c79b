import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { script } from '../support/processes.mjs'
import { countsLate, devDatabase } from './dev.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const skip = await countsLate(server)

t.test(
  "a test that writes to dev's table in place of its own schema's is reported, once",
  { skip },
  async t => {
    const dev = await devDatabase(server, 'CREATE TABLE users (); CREATE TABLE visits ()')
    const twoTests = sql =>
      script(
        `for (const _ of [1, 2]) {
         const db = await newTestSchema(undefined, { migrator: migratorOf('CREATE TABLE users ()') })
         await db.query('${sql}')
         await db.release()
       }`,
        { env: { PGTEST_URL: dev.url } },
      )
    const quiet = await twoTests('INSERT INTO users DEFAULT VALUES; INSERT INTO public.visits DEFAULT VALUES')
    t.strictSame([quiet.status, quiet.stderr], [0, ''])
    const { stderr } = await twoTests('INSERT INTO public.users DEFAULT VALUES')
    t.equal(stderr.match(/WARNING: .* written to your own public\.users\./g)?.length, 1)
  },
)
