// What tests do. Each action takes a table and a number, and gives steps: SQL, or `{ copy, data }`.
// A step may fail, on a foreign key for one, as it may in a real test.
import { onDatabase } from './schema.mjs'
import { insertSql, literal } from './table.mjs'

const refOf = ({ target }) => (target ? `(SELECT max(id) FROM ${target.own})` : undefined)
const add = (table, x, count, more) =>
  insertSql(table, { from: 1000 + x * 7, to: 999 + x * 7 + count, ref: refOf(table), ...more })
const update = ({ sql }, x) => `UPDATE ${sql} SET n = n + 10, note = 'edited' WHERE id % 3 = ${x % 3}`
const remove = ({ sql }, x) => `DELETE FROM ${sql} WHERE id % 3 = ${x % 3}`

/** No reset may answer these with a new clone. */
export const EVERYDAY = {
  insert: (table, x) => [add(table, x, 1 + (x % 4), { id: table.key === 'plain' ? 'g' : null })],
  'insert by id': (table, x) => [add(table, x, 2)],
  'insert pages': (table, x) => [add(table, x, 150)],
  'insert thousands': (table, x) => [add(table, x, 1500, { note: `'n'` })],
  'insert into a child': (table, x) => [add(table, x, 2, { into: table.sibling('_child') })],
  'insert bare': () => ['INSERT INTO public.bare DEFAULT VALUES'],
  'insert and delete': (table, x) => [
    add(table, x, 3),
    `DELETE FROM ${table.sql} WHERE id BETWEEN 1000 AND 9999`,
  ],
  'insert and update': (table, x) => [
    add(table, x, 3),
    `UPDATE ${table.sql} SET n = 4 WHERE id BETWEEN 1000 AND 9999`,
  ],
  copy: ({ sql }, x) => [
    { copy: `COPY ${sql} (id, n) FROM STDIN`, data: `${5000 + x}\t2\n${6000 + x}\t5\n` },
  ],
  'rolled back insert': (table, x) => ['BEGIN', add(table, x, x % 2 ? 150 : 2), 'ROLLBACK'],
  savepoints: (table, x) => [
    'BEGIN',
    add(table, x, 1),
    'SAVEPOINT s',
    add(table, x + 1, 2),
    'ROLLBACK TO s',
    'COMMIT',
  ],
  'failed insert': ({ sql }) => [
    `INSERT INTO ${sql} (id, n) OVERRIDING SYSTEM VALUE VALUES (8000, 0), (8000, 0)`,
  ],
  nextval: (_, x) => [`SELECT nextval('public.${['counter', 'shared_ids', 'tickets'][x % 3]}')`],
  'draw an id': ({ sql }) => [`SELECT nextval(pg_get_serial_sequence(${literal(sql)}, 'id'))`],
  'rolled back nextval': () => ['BEGIN', `SELECT nextval('public.counter')`, 'ROLLBACK'],
  setval: (_, x) => [`SELECT setval('public.counter', ${[1, 42, 9][x % 3]}, ${x % 2 === 0})`],
  'lock rows': ({ sql }) => [`SELECT FROM ${sql} FOR UPDATE`],
  'session state': () => [
    `SET work_mem = '7MB'`,
    'SET search_path = pgboss',
    'LISTEN news',
    'PREPARE p AS SELECT 1',
  ],
  'look up': (_, x) => [`INSERT INTO public.lookup VALUES (${x})`, 'SELECT public.looked_up()'],
  'custom setting': () => [`SET app.tenant = 'b'`],
  'function that sets': () => ['SELECT public.enter()'],
}

/** These touch seed rows. Undoing them may take a new clone only if the rows cannot be written back. */
export const EDITS = {
  update: (table, x) => [update(table, x)],
  'update to the same': ({ sql }) => [`UPDATE ${sql} SET n = n WHERE id = 1`],
  'update a key': ({ sql }, x) => [`UPDATE ${sql} SET id = ${7000 + x} WHERE id = 1`],
  delete: (table, x) => [remove(table, x)],
  'delete all': ({ sql }) => [`DELETE FROM ${sql}`],
  'delete bare': () => ['DELETE FROM public.bare'],
  'swap a row': (table, x) => [`DELETE FROM ${table.sql} WHERE id = 5`, add(table, x, 1)],
  upsert: ({ sql }) => [
    `INSERT INTO ${sql} (id, n) OVERRIDING SYSTEM VALUE VALUES (2, 2) ON CONFLICT (id) DO UPDATE SET note = 'again'`,
  ],
  'rolled back edits': (table, x) => ['BEGIN', update(table, x), remove(table, x + 1), 'ROLLBACK'],
  'write uncounted': (table, x) => [
    'SET track_counts = off',
    add(table, x, 2),
    update(table, x),
    'RESET track_counts',
  ],
  'write uncounted by function': (table, x) => [
    `SELECT set_config('track_counts', 'off', false)`,
    add(table, x, 2),
  ],
  'write, then lose the counts': (table, x) => [
    add(table, x, 2),
    'SELECT pg_stat_force_next_flush()',
    'SELECT pg_stat_reset()',
  ],
  "write, then lose one table's counts": (table, x) => [
    add(table, x, 2),
    'SELECT pg_stat_force_next_flush()',
    `SELECT pg_stat_reset_single_table_counters(${literal(table.sql)}::regclass)`,
  ],
  vacuum: ({ sql }) => [`VACUUM ${sql}`],
  'write and vacuum': (table, x) => [
    add(table, x, 150),
    `DELETE FROM ${table.sql} WHERE id BETWEEN 1000 AND ${1100 + x * 7}`,
    `VACUUM ${table.sql}`,
  ],
  'delete, vacuum and refill': (table, x) => [remove(table, x), `VACUUM ${table.sql}`, add(table, x, 2)],
  freeze: (table, x) => [add(table, x, 2), `VACUUM FREEZE ${table.sql}`],
  analyze: ({ sql }) => [`ANALYZE ${sql}`],
  'temporary table': () => ['CREATE TEMP TABLE scratch AS SELECT 1 AS one'],
  'analyze everything': (table, x) => [add(table, x, 2), 'ANALYZE'],
  truncate: ({ sql }, x) => [`TRUNCATE ${sql} ${x % 2 ? 'RESTART IDENTITY' : ''} CASCADE`],
  'write and truncate': (table, x) => ['BEGIN', add(table, x, 2), `TRUNCATE ${table.sql} CASCADE`, 'COMMIT'],
  'truncate and write': (table, x) => [`TRUNCATE ${table.sql} RESTART IDENTITY CASCADE`, add(table, x, 2)],
  'rolled back truncate': ({ sql }) => ['BEGIN', `TRUNCATE ${sql} CASCADE`, 'ROLLBACK'],
  reindex: ({ sql }) => [`REINDEX TABLE ${sql}`],
  'restart a sequence': () => ['ALTER SEQUENCE public.counter RESTART WITH 77'],
}

/** These only add objects, or leave the catalogs with the content that they had. They too are undone in place. */
export const ADDITIONS = {
  'large object': (_, x) => [`SELECT lo_from_bytea(${900002 + x}, 'made')`],
  'new table': (table, x) => [
    `CREATE TABLE public.made (id serial PRIMARY KEY, ref int ${x % 2 ? `REFERENCES ${table.sql}` : ''})`,
    'INSERT INTO public.made DEFAULT VALUES',
  ],
  'new index': ({ sql }) => [`CREATE INDEX CONCURRENTLY made_index ON ${sql} (n)`],
  'new constraint': ({ sql }) => [`ALTER TABLE ${sql} ADD CONSTRAINT made_check CHECK (n > -5)`],
  'new trigger': () => [
    'CREATE TRIGGER made AFTER INSERT ON public.bare FOR EACH ROW EXECUTE FUNCTION public.audit_it()',
  ],
  'new object': (_, x) => [OBJECTS[x % OBJECTS.length]],
  'new objects': () => OBJECTS,
  'rolled back DDL': ({ sql }) => ['BEGIN', `ALTER TABLE ${sql} ADD COLUMN brief int`, 'ROLLBACK'],
  'default set and dropped': () => [
    'ALTER TABLE public.lookup ALTER answer SET DEFAULT 1',
    'ALTER TABLE public.lookup ALTER answer DROP DEFAULT',
  ],
}

/** These change the columns that `SELECT *` gives. */
export const RESHAPES = {
  'add a column': ({ sql }) => [`ALTER TABLE ${sql} ADD COLUMN added int DEFAULT 3`],
  'drop a column': ({ sql }) => [`ALTER TABLE ${sql} DROP COLUMN ref CASCADE`],
  'rename a column': ({ sql }) => [`ALTER TABLE ${sql} RENAME ref TO renamed`],
}

/** These change what the migration made, and may be answered with a new clone. */
export const UPHEAVALS = {
  'vacuum full': (table, x) => [add(table, x, 1), `VACUUM FULL ${table.sql}`],
  cluster: ({ sql, name }) => [`CLUSTER ${sql} USING "${name.replaceAll('"', '""')}_pkey"`],
  'rewrite by a cast': () => [
    'INSERT INTO public.lookup VALUES (1)',
    'ALTER TABLE public.lookup ALTER answer TYPE int USING answer + 1',
  ],
  refresh: (_, x) => [`REFRESH MATERIALIZED VIEW ${x % 2 ? 'CONCURRENTLY' : ''} public.summary`],
  'fill a view': () => ['REFRESH MATERIALIZED VIEW public.unfilled'],
  'edit a large object': (_, x) => [x % 2 ? `SELECT lo_put(900001, 1, 'XX')` : 'SELECT lo_unlink(900001)'],
  'share a large object': () => ['GRANT SELECT ON LARGE OBJECT 900001 TO PUBLIC'],
  ...RESHAPES,
  'change a default': ({ sql }) => [`ALTER TABLE ${sql} ALTER note SET DEFAULT 'new'`],
  'drop a table': ({ sql }) => [`DROP TABLE ${sql} CASCADE`],
  'rename a table': () => ['ALTER TABLE public.bare RENAME TO naked'],
  'new partition': ({ sql, sibling }) => [
    `CREATE TABLE ${sibling('_new')} PARTITION OF ${sql} FOR VALUES FROM (100000) TO (MAXVALUE)`,
  ],
  'new child': () => ['CREATE TABLE public.made_child () INHERITS (public.lookup)'],
  'new extension': () => ['CREATE EXTENSION tsm_system_rows SCHEMA public'],
  'new publication': () => ['CREATE PUBLICATION made'],
  'replace a function': () => [
    `CREATE OR REPLACE FUNCTION public.stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'`,
  ],
  'add a label': () => [`ALTER TYPE public.mood ADD VALUE 'cross'`],
  'alter a sequence': () => ['ALTER SEQUENCE public.counter INCREMENT 2'],
  'disable triggers': ({ sql }) => [`ALTER TABLE ${sql} DISABLE TRIGGER USER`],
  grant: ({ sql }) => [`GRANT UPDATE ON ${sql} TO PUBLIC`],
  comment: ({ sql }) => [`COMMENT ON TABLE ${sql} IS 'remarked'`],
  'default grant': () => ['ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC'],
  'database setting': () => [onDatabase(`ALTER DATABASE %I SET work_mem = '9MB'`)],
  'role setting': () => [onDatabase(`ALTER ROLE CURRENT_USER IN DATABASE %I SET work_mem = '9MB'`)],
  'database grant': () => [onDatabase('GRANT CREATE ON DATABASE %I TO PUBLIC')],
  'connection limit': () => [onDatabase('ALTER DATABASE %I CONNECTION LIMIT 50')],
}

export const ON_THE_DATABASE = ['database setting', 'role setting', 'database grant', 'connection limit']

const OBJECTS = [
  'CREATE SCHEMA made',
  `CREATE TYPE public.made_enum AS ENUM ('a')`,
  'CREATE DOMAIN public.made_domain AS text',
  `CREATE FUNCTION public.made_function() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
  'CREATE VIEW public.made_view AS SELECT 1 AS one',
  `CREATE SEQUENCE public.made_sequence; SELECT nextval('public.made_sequence')`,
  'CREATE COLLATION public.made_collation FROM "C"',
  'CREATE OPERATOR public.=== (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq)',
  'CREATE TEXT SEARCH CONFIGURATION public.made_search (COPY = simple)',
]

export const ACTIONS = { ...EVERYDAY, ...EDITS, ...ADDITIONS, ...UPHEAVALS }
