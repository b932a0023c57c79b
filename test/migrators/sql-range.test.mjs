import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { sqlMigrations } from '../../dist/index.js'
import { folderWith } from '../support/processes.mjs'
import { column } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const supervisor = supervise(t, { schema: 'create table log (id serial, v text)' })
const log = name => `insert into log (v) values ('${name}');`
const folderOf = (t, names, extra) =>
  folderWith(t, { ...Object.fromEntries(names.map(name => [name, log(name)])), ...extra })

/** The names of the files that ran. */
const ran = (paths, options) =>
  supervisor.withDatabase(async db => {
    await sqlMigrations(paths, options).migrate(db)
    return column(db, 'select v from log order by id')
  })

const journal = (...tags) => ({
  'meta/_journal.json': JSON.stringify({ entries: tags.map(tag => ({ tag })) }),
})

/** Each layout's files in running order, and every way to name the second of them. */
const LAYOUTS = {
  'numbered files': {
    runs: ['1_a.sql', '02_b.sql', '2.1_c.sql', '20_d.sql', 'seed.sql'],
    names: ['02_b.sql', '02_b', './02_b.sql', '02', '2', 2],
  },
  'golang-migrate': {
    runs: ['000001_a.up.sql', '000002_2024_b.up.sql', '000003_c.up.sql'],
    extra: { '000002_2024_b.down.sql': log('down') },
    names: ['000002_2024_b.up.sql', '000002_2024_b', '000002', '2'],
  },
  Prisma: {
    runs: ['0_init/migration.sql', '20240101120000_b/migration.sql', '20240202120000_c/migration.sql'],
    extra: { 'migration_lock.toml': '' },
    names: ['20240101120000_b', '20240101120000_b/', '20240101120000_b/migration.sql', 20240101120000],
  },
  Diesel: {
    runs: ['2024-01-01-120000_a/up.sql', '2024-01-15-120000_b/up.sql', '2024-02-01-120000_c/up.sql'],
    names: ['2024-01-15-120000_b', '2024-01-15-120000', '20240115120000'],
  },
  Drizzle: {
    runs: ['0002_a.sql', '0001_b.sql', '0000_c.sql'],
    extra: journal('0002_a', '0001_b', '0000_c'),
    names: ['0001_b', '0001_b.sql', '0001'],
  },
  Flyway: {
    runs: ['V1__a.sql', 'v1/V1_2__b.sql', 'V1.2.1__c.sql', 'V1.20__d.sql', 'R__view.sql', 'afterMigrate.sql'],
    extra: { 'U1_2__b.sql': log('undo') },
    names: ['V1_2__b.sql', 'v1/V1_2__b.sql', 'V1_2__b', 'V1_2', '1.2', '1.2.0'],
  },
  'files with an up and a down section': {
    runs: ['20240101_a.sql', '20240102_b.sql', '20240103_c.sql'],
    extra: { '20240102_b.sql': `-- migrate:up\n${log('20240102_b.sql')}\n-- migrate:down\n${log('down')}` },
    names: ['20240102_b.sql', '20240102'],
  },
}
for (const [layout, { runs, extra, names }] of Object.entries(LAYOUTS)) {
  t.test(`${layout}: before and from divide the migrations at a name or version`, async t => {
    const folder = folderOf(t, runs, extra)
    for (const name of names) {
      t.strictSame(await ran(folder, { before: name }), runs.slice(0, 1), `before ${name}`)
      t.strictSame(await ran(folder, { from: name }), runs.slice(1), `from ${name}`)
    }
  })
}

t.test("Flyway's baseline does not stand in for the migration that is named", async t => {
  const folder = folderOf(t, ['B1__a.sql', 'B3__c.sql', 'V1__a.sql', 'V2__b.sql', 'V3__c.sql', 'V4__d.sql'])
  t.strictSame(await ran(folder, { before: '3' }), ['B1__a.sql', 'V2__b.sql'])
  t.strictSame(await ran(folder, { from: '3' }), ['V3__c.sql', 'V4__d.sql'])
  t.strictSame(await ran(folder, { before: '4' }), ['B3__c.sql'])
})

t.test('a range spans a list, may have both ends, and may be empty before the first migration', async t => {
  const folder = folderOf(t, ['a/1.sql', 'a/2.sql', 'b/1.sql', 'b/3.sql', 'seed.sql'])
  const paths = ['a', 'b', 'seed.sql'].map(name => join(folder, name))
  t.strictSame(await ran(paths, { from: '2', before: '3' }), ['a/2.sql', 'b/1.sql'])
  t.strictSame(await ran(paths, { from: 'b/1.sql' }), ['b/1.sql', 'b/3.sql', 'seed.sql'])
  t.strictSame(await ran(paths, { before: 'a/1' }), [])
  await t.rejects(ran(paths, { from: '3', before: '2' }), {
    message: /nothing to run from "3" and before "2"/,
  })
})

t.test('a name that matches no migration, or several, is an error that lists the nearest', async t => {
  const numbered = Array.from({ length: 30 }, (_, at) => `${at + 1}0_step.sql`)
  const folder = folderOf(t, [...numbered, '150_split_names.sql'])
  const refuses = (options, message) =>
    t.rejects(ran(folder, options), { code: 'INVALID_MIGRATIONS', message })
  await refuses(
    { from: '150_split_nmaes' },
    /from option, "150_split_nmaes", matches none.*\n {2}150_split_names/,
  )
  await refuses({ from: 'split_names' }, /The nearest are:\n {2}150_split_names/)
  await refuses(
    { before: '95' },
    /are:\n {2}80_step.sql\n {2}90_step.sql\n {2}100_step.sql\n {2}110_step.sql$/,
  )
  await refuses({ before: '150' }, /matches 2 migrations.*\n.*150_split_names.sql\n.*150_step.sql$/)
  for (const before of ['', null, 1.5, ['1']]) {
    t.throws(() => sqlMigrations(folder, { before }), { code: 'INVALID_CONFIG', message: /name or version/ })
  }
})

t.test('a template depends on the migrations in its range, and on no others', async t => {
  const folder = folderOf(t, ['1.sql', '2.sql', '3.sql'])
  const hashes = () =>
    Promise.all([{}, { before: 2 }, { from: 2 }].map(one => sqlMigrations(folder, one).hash()))
  const [whole, early, late] = await hashes()
  t.equal(new Set([whole, early, late]).size, 3)
  fs.appendFileSync(join(folder, '3.sql'), '-- edited')
  const [, earlyNow, lateNow] = await hashes()
  t.equal(earlyNow, early)
  t.not(lateNow, late)
})
