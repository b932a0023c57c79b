/** Types and functions that the columns need. */
export const COLUMN_PRELUDE = [
  `CREATE TYPE public.mood AS ENUM ('sad', 'so so', 'happy')`,
  `CREATE DOMAIN public.positive AS int CHECK (VALUE > 0)`,
  `CREATE TYPE public.pair AS (a int, b text)`,
  `CREATE FUNCTION public.is_fine(n int) RETURNS boolean LANGUAGE plpgsql
   AS 'BEGIN RETURN (n + 1)::positive > 0; END'`,
  `CREATE SEQUENCE public.tickets START 70 INCREMENT 3`,
]

// md5s do not compress, so this is stored out of line.
const TOASTED = `(SELECT string_agg(md5((g + i)::text), '') FROM generate_series(1, 150) i)`

/** Each has a definition and, unless the server fills it, values that are easily spoilt on the way back. */
export const COLUMNS = {
  toasted: {
    type: 'text',
    values: [
      `CASE WHEN g < 9 OR g % 12 = 1 AND g > 999 THEN ${TOASTED} END`,
      `CASE WHEN g < 9 THEN repeat('z', 9000) END`,
    ],
  },
  words: {
    type: 'text COLLATE "C"',
    values: [`E'a\\tb\\n\\\\.\\n\\\\N'`, `''`, `'NULL'`, `'größe "😀" it''s'`],
  },
  padded: { type: `char(5) DEFAULT 'x'`, values: [`'a'`, `' '`] },
  bytes: { type: 'bytea', values: [`'\\x00ff5c'::bytea`, `''`] },
  float: { type: 'float8', values: [`0.1::float8 + 0.2::float8`, `'-0'`, `'NaN'`, `'5e-324'`] },
  exact: { type: 'numeric', values: ['1.500', `'NaN'`, '123456789012345678901234567890.1'] },
  moment: { type: 'timestamptz', values: [`'2001-02-03 04:05:06.789012+05'::timestamptz`, `'infinity'`] },
  day: { type: 'date', values: [`'0044-03-04 BC'::date`, `'2001-02-03'`] },
  span: { type: 'interval', values: [`make_interval(0, -1, 0, 2, -3)`, `make_interval(0, 0, 0, -1, -25)`] },
  document: { type: 'json', values: [`'{"b": 1,  "b": 2.0}'::json`, `'null'`] },
  binary_document: { type: `jsonb DEFAULT '{}'`, values: [`'null'::jsonb`, `'[1.10, "\\n"]'`] },
  grid: { type: 'int[]', values: [`'[0:1][2:3]={{1,NULL},{3,4}}'::int[]`, `'{}'`] },
  moods: { type: 'public.mood[]', values: [`'{"so so",sad}'::public.mood[]`] },
  amount: { type: 'public.positive DEFAULT 1', values: ['g'] },
  both: { type: 'public.pair', values: [`(NULL, NULL)::public.pair`, `(1, 'a,"b"')::public.pair`] },
  during: { type: 'numrange', values: [`'empty'::numrange`, `'(,1.50]'`] },
  spot: { type: 'point', values: ['point(1 / 3::float8, 2)'] },
  cash: { type: 'money', values: ['12.34::money'] },
  bits: { type: 'varbit', values: [`B'0010'::varbit`] },
  lexemes: { type: 'tsvector', values: [`'a:1A b:2'::tsvector`] },
  grant: { type: 'aclitem', values: [`makeaclitem(0, 10, 'SELECT', false)`] },
  routine: { type: 'regprocedure', values: [`'abs(int)'::regprocedure`] },
  blob: { type: 'oid', values: ['900001::oid'] },
  ticket: { type: `bigint DEFAULT nextval('public.tickets')` },
  doubled: { type: 'int GENERATED ALWAYS AS (n * 2) STORED' },
  computed: { type: 'int GENERATED ALWAYS AS (n + 1) VIRTUAL', since: 18 },
  dropped: { type: 'int DEFAULT 5', afterSeeding: 'DROP COLUMN "dropped"' },
  late: { afterSeeding: `ADD COLUMN "late" text DEFAULT 'not stored'` },
}

/** An expression in `g` that gives each of the values, and NULL, in turn. */
export function valueFor({ values }) {
  const branches = values.map((value, index) => `WHEN ${index} THEN ${value}`)
  return `CASE (g - 1) % ${values.length + 1} ${branches.join(' ')} END`
}
