// Schemas that every reset operation must cope with.
import { column, count } from '../support/sql.mjs'

export const EVERY_KIND_OF_OBJECT = `
  CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE TYPE pair AS (a int);
  CREATE FUNCTION one() RETURNS int RETURN 1; CREATE VIEW v AS SELECT one(); CREATE SEQUENCE s;
  CREATE SCHEMA extra; CREATE EXTENSION citext; CREATE TABLE extra.t (id serial, m mood, p positive, c citext)`

const ODD = ['"LineItem"', 'lineitem', '"window"', '"a.b"', '"q""x"', `"it's"`, '"100%s"', '"größe"']
const ODD_TABLES = [...ODD.map(name => `"My App".${name}`), 'tenant_a.jobs', 'pgboss.job']

export const ODD_NAMES = {
  schema: `CREATE SCHEMA "My App"; CREATE SCHEMA tenant_a; CREATE SCHEMA pgboss;
    ${ODD_TABLES.map(name => `CREATE TABLE ${name} (id serial)`).join(';')}`,
  fill: ODD_TABLES.map(name => `INSERT INTO ${name} DEFAULT VALUES`).join(';'),
  async filled(db) {
    const filled = []
    for (const name of ODD_TABLES) if ((await count(db, name)) > 0) filled.push(name)
    return filled
  },
}

export const HIERARCHIES = {
  schema: `
    CREATE TABLE events (year int, month int, id serial) PARTITION BY LIST (year);
    CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1) PARTITION BY LIST (month);
    CREATE TABLE events_1_1 PARTITION OF events_1 FOR VALUES IN (1);
    CREATE TABLE events_1_2 PARTITION OF events_1 FOR VALUES IN (2);
    CREATE TABLE animals (id serial); CREATE TABLE dogs () INHERITS (animals);
    CREATE TABLE hens (id int PRIMARY KEY, egg int); CREATE TABLE eggs (id int PRIMARY KEY, hen int REFERENCES hens);
    ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs ON DELETE RESTRICT`,
  fill: `
    INSERT INTO events VALUES (1, 1), (1, 2); INSERT INTO animals DEFAULT VALUES; INSERT INTO dogs DEFAULT VALUES;
    INSERT INTO hens VALUES (1); INSERT INTO eggs VALUES (1, 1); UPDATE hens SET egg = 1`,
  async counts(db) {
    const counts = {}
    for (const name of ['events', 'animals', 'dogs', 'hens', 'eggs']) counts[name] = await count(db, name)
    return counts
  },
}

export const GUARDED_TABLES = {
  schema: `
    CREATE TABLE audit (what text); CREATE TABLE ledger (n int); CREATE TABLE notes (n int PRIMARY KEY);
    CREATE TABLE tags (note int REFERENCES notes ON DELETE CASCADE); CREATE TABLE ruled (n int); CREATE TABLE secrets (n int);
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no deleting''; END';
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.audit VALUES (TG_OP); RETURN NULL; END';
    CREATE TRIGGER refuse BEFORE DELETE ON ledger FOR EACH ROW EXECUTE FUNCTION refuse();
    ALTER TABLE ledger ENABLE ALWAYS TRIGGER refuse;
    CREATE TRIGGER note AFTER DELETE ON notes FOR EACH ROW EXECUTE FUNCTION note();
    CREATE TRIGGER replica AFTER DELETE ON notes EXECUTE FUNCTION note();
    ALTER TABLE notes ENABLE REPLICA TRIGGER replica;
    CREATE TRIGGER cascaded AFTER DELETE ON tags EXECUTE FUNCTION note();
    CREATE RULE keep AS ON DELETE TO ruled DO INSTEAD NOTHING;
    ALTER TABLE secrets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY write_only ON secrets FOR INSERT WITH CHECK (true)`,
  fill: ['ledger', 'notes', 'ruled', 'secrets'].map(name => `INSERT INTO ${name} VALUES (1)`).join(';'),
  /** By size, which row security cannot hide. */
  used: db =>
    column(
      db,
      `SELECT relname FROM pg_class
       WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND pg_relation_size(oid) > 0`,
    ),
  guards: db =>
    column(
      db,
      `SELECT tgname || tgenabled::text FROM pg_trigger WHERE NOT tgisinternal
       UNION SELECT rulename || ev_enabled::text FROM pg_rewrite WHERE rulename = 'keep'
       UNION SELECT relname FROM pg_class WHERE relforcerowsecurity ORDER BY 1`,
    ),
}
