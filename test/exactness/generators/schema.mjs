import fc from 'fast-check'
import { COLUMN_PRELUDE } from './columns.mjs'
import { HOOK_PRELUDE, policyStatements } from './hooks.mjs'
import { indexStatements } from './indexes.mjs'
import {
  createStatements,
  guardStatements,
  quoted,
  resolveTables,
  SCHEMAS,
  seedStatements,
  sometimes,
  tableArbitrary,
} from './table.mjs'

/** The name of a test's database is not known in advance. */
export const onDatabase = statement =>
  `DO $do$ BEGIN EXECUTE format($$${statement}$$, current_database()); END $do$`

const eventTrigger = mode => (_, superuser) =>
  superuser
    ? [
        `CREATE EVENT TRIGGER "on ${mode}" ON ddl_command_end EXECUTE FUNCTION public.audit_ddl()`,
        `ALTER EVENT TRIGGER "on ${mode}" ${mode}`,
      ]
    : []

/** PL/pgSQL takes the first function at its word, and keeps its result in the second one's plan. */
const LOOKUP = [
  'CREATE TABLE public.lookup (answer int)',
  `CREATE FUNCTION public.look_up() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT max(answer) FROM public.lookup'`,
  `CREATE FUNCTION public.looked_up() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN public.look_up(); END'`,
]

/** What a schema may have besides its tables. Each is given a table that has no policy. */
const EXTRAS = {
  view: table => [`CREATE VIEW public.lens AS SELECT id, n FROM ${table}`],
  'materialized views': table => [
    `CREATE MATERIALIZED VIEW public.summary AS SELECT id, n FROM ${table} ORDER BY id LIMIT 20`,
    'CREATE UNIQUE INDEX summary_key ON public.summary (id, n)',
    'CREATE MATERIALIZED VIEW public.a_total AS SELECT count(*) FROM public.summary',
  ],
  'unfilled view': table => [
    `CREATE MATERIALIZED VIEW public.unfilled AS SELECT id FROM ${table} WITH NO DATA`,
  ],
  'seeded bare table': () => ['INSERT INTO public.bare SELECT FROM generate_series(1, 2)'],
  analyzed: table => [`ANALYZE ${table}`],
  'publication of tables with no key': () => [
    'CREATE PUBLICATION keyless FOR TABLE public.bare, public.lookup',
  ],
  'moved sequence': () => [`SELECT setval('public.counter', 42)`],
  'large object': () => [`SELECT lo_from_bytea(900001, 'seeded')`],
  grants: table => [
    `GRANT SELECT ON ${table} TO PUBLIC`,
    onDatabase('REVOKE TEMPORARY ON DATABASE %I FROM PUBLIC'),
  ],
  'odd settings': () =>
    [
      'search_path = "My App", public',
      'extra_float_digits = -5',
      `DateStyle = 'SQL, DMY'`,
      'IntervalStyle = sql_standard',
      `TimeZone = 'Asia/Kolkata'`,
    ].map(setting => onDatabase(`ALTER DATABASE %I SET ${setting}`)),
  'function that sets': () => [
    `CREATE FUNCTION public.enter() RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.tenant', 'a', false) $$`,
  ],
  'event trigger': eventTrigger('ENABLE'),
  'ALWAYS event trigger': eventTrigger('ENABLE ALWAYS'),
}

export const schemaArbitrary = fc.record({
  tables: fc.uniqueArray(tableArbitrary, {
    minLength: 3,
    maxLength: 7,
    selector: ({ schema, name }) => `${schema}.${name}`,
  }),
  extras: fc.tuple(...Object.keys(EXTRAS).map(name => sometimes(fc.constant(name), 3))),
})

/** The tables, the statements that make them, and those that must then run outside a transaction. */
export function buildSchema(drawn, { version, superuser }) {
  const tables = resolveTables(drawn.tables, version)
  const open = tables.find(table => !table.security)
  const extras = open ? drawn.extras.filter(Boolean) : []
  const statements = [
    ...SCHEMAS.slice(1).map(schema => `CREATE SCHEMA ${quoted(schema)}`),
    ...(tables.some(({ kind }) => kind === 'extension') ? ['CREATE EXTENSION tcn SCHEMA public'] : []),
    'CREATE SEQUENCE public.shared_ids START 700',
    'CREATE SEQUENCE public.counter',
    'CREATE TABLE public.bare ()',
    ...LOOKUP,
    ...COLUMN_PRELUDE,
    ...HOOK_PRELUDE,
    ...tables.flatMap(createStatements),
    ...tables.flatMap(table => indexStatements(table, 'before')),
    ...tables.flatMap(seedStatements),
    ...tables.flatMap(table => indexStatements(table, 'after')),
    ...tables.flatMap(guardStatements),
    ...tables.flatMap(({ sql, security }) => (security ? policyStatements(sql, security) : [])),
    ...extras.flatMap(name => EXTRAS[name](open.sql, superuser)),
  ]
  // A test that changes its database's settings always gets it replaced.
  const testsOwn = statements.filter(statement => !statement.includes('current_database'))
  const vacuums = tables.filter(({ seed }) => seed === 'vacuumed').map(({ sql }) => `VACUUM ${sql}`)
  return { tables, extras, statements: testsOwn, scripts: [statements.join(';\n'), ...vacuums] }
}

/** Ways to name a table in an except-list. */
export const ENTRIES = [
  ({ name }) => name,
  ({ schema, name }) => `${schema}.${name}`,
  ({ schema }) => `${schema}.*`,
  ({ name }) => new RegExp(`\\.${name.replace(/[$.\\]/g, '\\$&')}$`),
  ({ name, kind }) => (kind === 'inherited' || kind === 'partitioned' ? `${name}_child` : name),
]
