// Other ways to isolate a test, each written as quick as its idea allows, and run on the same server as ours.
import { clientAt, column, value } from '../../test/support/sql.mjs'

let serial = 0
const newName = () => `bench_${process.pid}_${serial++}`

export class Baselines {
  /** `config` reaches the server; `workload` has the migrator and the test. */
  static async open(config, workload) {
    const baselines = Object.assign(new Baselines(), { config, test: workload.test, template: newName() })
    baselines.admin = await clientAt(config)
    await baselines.admin.query(`CREATE DATABASE ${baselines.template} TEMPLATE template0`)
    const client = await baselines.connect(baselines.template)
    await workload.migrator.migrate({
      config: { ...config, database: baselines.template },
      query: sql => client.query(sql),
    })
    await client.query('VACUUM FREEZE')
    await client.end()
    baselines.strategies = (await value(baselines.admin, 'SHOW server_version_num')) >= 150000
    return baselines
  }

  connect(database) {
    return clientAt({ ...this.config, database })
  }

  async clone(strategy = 'FILE_COPY', admin = this.admin) {
    const name = newName()
    await admin.query(
      `CREATE DATABASE ${name} TEMPLATE ${this.template} ${this.strategies ? `STRATEGY ${strategy}` : ''}`,
    )
    return name
  }

  async drop(name, admin = this.admin) {
    await admin.query(`DROP DATABASE ${name} WITH (FORCE)`)
  }

  async connectAndTest(database, excuses) {
    const client = await this.connect(database)
    await this.test(client, excuses)
    await client.end()
  }

  /** One database and one warm connection. `prepare` returns the cycle. */
  async warm(name, prepare) {
    const database = await this.clone()
    const client = await this.connect(database)
    const tables = await column(
      client,
      "SELECT relname FROM pg_class WHERE relkind = 'r' AND oid >= 16384 ORDER BY oid DESC",
    )
    return {
      name,
      cycle: await prepare(client, tables),
      close: () => client.end().then(() => this.drop(database)),
    }
  }

  rollback() {
    return this.warm('roll back (the floor)', client => async () => {
      await client.query('BEGIN')
      await this.test(client, { sequences: false })
      await client.query('ROLLBACK')
    })
  }

  /** What a reset must do at the least, by somebody who knows which tables the test wrote to. */
  bareUndo() {
    return this.warm('the bare undo', client => {
      return async () => {
        const written = []
        const query = (sql, values) => {
          written.push(...(/^INSERT INTO (\w+)/.exec(sql)?.slice(1) ?? []))
          return client.query(sql, values)
        }
        await this.test({ query })
        await client.query(
          written
            .toReversed()
            .map(name => `DELETE FROM ${name}; SELECT setval('${name}_id_seq', 1, false)`)
            .join(';'),
        )
        await client.query(`VACUUM (SKIP_DATABASE_STATS, BUFFER_USAGE_LIMIT 0) ${written}`)
        await client.query(
          `UPDATE pg_class SET relpages = 0, reltuples = -1 WHERE oid = ANY ('{${written}}'::regclass[])`,
        )
      }
    })
  }

  deleteAll() {
    return this.warm('delete from every table', (client, tables) => {
      const restarts = tables.map(name => `setval('${name}_id_seq', 1, false)`)
      const script = `${tables.map(name => `DELETE FROM ${name};`).join('')} SELECT ARRAY[${restarts}]`
      return () => this.test(client).then(() => client.query(script))
    })
  }

  truncateAll() {
    return this.warm(
      'truncate every table (go-pgtest)',
      (client, tables) => () =>
        this.test(client).then(() => client.query(`TRUNCATE ${tables} RESTART IDENTITY`)),
    )
  }

  async noReset() {
    const database = await this.clone()
    const cycle = () => this.connectAndTest(database, { rows: false, sequences: false })
    return { name: 'connect and test, with no reset', cycle, close: () => this.drop(database) }
  }

  cloneAndDrop(strategy) {
    const cycle = async () => {
      const name = await this.clone(strategy)
      await this.connectAndTest(name)
      await this.drop(name)
    }
    return { name: `clone and drop${this.strategies ? `, ${strategy}` : ''} (pgtestdb)`, cycle, close() {} }
  }

  /** Four clones stand ready, each made again in the background once it has been used. */
  async poolOfClones() {
    const workers = await Promise.all([1, 2, 3, 4].map(() => clientAt(this.config)))
    const queue = workers.map(worker => ({ worker, ready: this.clone(undefined, worker) }))
    const settle = () => Promise.all(queue.map(({ ready }) => ready))
    await settle()
    return {
      name: 'a pool of clones (IntegreSQL)',
      settle,
      cycle: async () => {
        const { worker, ready } = queue.shift()
        const name = await ready
        await this.connectAndTest(name)
        queue.push({ worker, ready: this.drop(name, worker).then(() => this.clone(undefined, worker)) })
      },
      close: async () => {
        for (const name of await settle()) await this.drop(name)
        for (const worker of workers) await worker.end()
      },
    }
  }

  async close() {
    await this.drop(this.template)
    await this.admin.end()
  }
}
