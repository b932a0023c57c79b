import { join } from 'node:path'
import t from 'tap'
import { pgtest, project, ROOT, script } from '../support/processes.mjs'

const here = project(t, {
  'schema.sql': 'CREATE TABLE by_file ()',
  'migrate.cjs': `const client = new (require(${JSON.stringify(join(ROOT, 'node_modules/pg'))}).Client)()
    client.connect().then(() => client.query('CREATE TABLE by_command ()')).then(() => client.end())`,
})
const withVariables = variables => ({ ...here, env: { ...here.env, ...variables } })

const SHELLS = {
  'settings for another server': {
    PGOPTIONS: '-c default_transaction_read_only=on',
    PGSSLMODE: 'verify-full',
    PGSSLNEGOTIATION: 'direct',
    PGPORT: '1',
    PGUSER: 'somebody',
    PGPASSWORD: 'wrong',
    PGDATABASE: 'other',
    PGAPPNAME: 'app',
  },
  'a replication connection': { PGREPLICATION: 'true' },
}

for (const [name, variables] of Object.entries(SHELLS)) {
  t.test(`PG* variables with ${name} do not reach the embedded server's migrators`, async t => {
    const body = `
      const byConfig = { hash: () => ${JSON.stringify(name)}, async migrate({ config }) {
        const pool = new (require(${JSON.stringify(join(ROOT, 'node_modules/pg'))}).Pool)(config)
        await pool.query('CREATE TABLE by_config ()').finally(() => pool.end())
      } }
      const command = pgtest.commandMigrator({ command: [process.execPath, 'migrate.cjs'], files: ['migrate.cjs'] })
      const supervisor = new Supervisor({ migrator: [sqlMigrations('schema.sql'), byConfig, command] })
      await supervisor.withDatabase(db => db.query('DROP TABLE by_file, by_config, by_command'))`
    const { status, stderr } = await script(body, withVariables(variables))
    t.equal(status, 0, { stderr })
  })
}

t.test('doctor says whether the gateway is on', async t => {
  t.match((await pgtest(['doctor'], here)).stdout, /^gateway +on/m)
  t.match((await pgtest(['doctor'], withVariables({ PGTEST_GATEWAY: 'off' }))).stdout, /^gateway +off/m)
})
