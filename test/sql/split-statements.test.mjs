import fc from 'fast-check'
import t from 'tap'
import { splitStatements } from '../../dist/shared/sql/split-statements.js'
import { properties, split } from './script-arbitrary.mjs'

const texts = source => split(source).map(statement => statement.text.trim())

for (const [claim, property] of Object.entries(properties)) {
  t.test(claim, async t => t.doesNotThrow(() => fc.assert(property, { seed: 20_240_229, numRuns: 500 })))
}

t.test('the last statement needs no semicolon, and comments alone are no statement', async t => {
  t.strictSame(texts('select 1; select 2'), ['select 1;', 'select 2'])
  t.strictSame(texts(' ;; -- nothing\n/* at all */'), [])
  t.strictSame(texts('select 1;\n\uFEFFselect 2;\n\x1a'), ['select 1;', 'select 2;'])
})

t.test('BEGIN opens a body only before ATOMIC, in a routine', async t => {
  t.equal(texts('begin; select begin atomic from t; end;').length, 3)
  t.equal(texts('create function begin(begin atomic) returns int return 1; select 1;').length, 2)
  t.equal(texts('prepare p as select $1, $2; select 1;').length, 2)
})

t.test('a carriage return inside a string of an LF file is data', async t => {
  t.strictSame(texts("--\nselect 'a\r\nb';"), ["select 'a\r\nb';"])
})

t.test('COPY data ends only at a backslash and a dot alone on a line', async t => {
  const data = 'a\\.\n\\.b\nc\u2028\\.\n'
  t.equal(split(`copy t from stdin with (format csv); -- rows\n${data}\\.`)[0].data, data)
  t.equal(split('copy (select * from stdin) to stdout;\nselect 1;').length, 2)
})

t.test('a down section is skipped wherever it stands, even if it is not SQL', async t => {
  t.strictSame(texts("-- migrate:down\nit's\n-- migrate:up\nselect 1;"), ['select 1;'])
  t.strictSame(texts('-- Down Migration\nselect 0;\n-- Up Migration\nselect 1;'), ['select 1;'])
  t.match(texts('-- +goose Up\nselect 1\n-- +goose Down\nselect 0;'), { length: 1, 0: /^select 1\n/ })
})

t.test('a remark about down migrations hides nothing', async t => {
  t.strictSame(texts('-- Down migration is not possible.\nselect 1;'), ['select 1;'])
  t.strictSame(texts('select 1; -- down migration\nselect 2;'), ['select 1;', 'select 2;'])
})

t.test('what cannot be honoured is refused by name and line', async t => {
  const cases = [
    ['\n\\connect "password=secret"', /^script\.sql:2: the psql command \\connect is(?!.*secret)/],
    ['\\i other.sql', /command \\i is not supported/],
    ['\\set name 1', /command \\set is/],
    ['\\echo a \\ir b.sql', /is not supported/],
    ["select 'select 1'\n\\gexec", /:2: the psql command \\gexec/],
    ['\n/* a /* b */\nselect 1;', /:2: this \/\* comment is never closed/],
    ['\ncopy t from stdin;\n1\n', /:2: the data of this COPY never ends/],
    ['copy t from stdin; select 1;\n\\.\n', /must end its line/],
    ['-- +goose ENVSUB ON\n', /ENVSUB/],
  ]
  for (const [source, message] of cases)
    t.throws(() => split(source), { code: 'INVALID_MIGRATIONS', message })
  t.strictSame(texts('\\set ON_ERROR_STOP on\n\\echo hello\nselect 1;'), ['select 1;'])
})

t.test('an endless statement or line is refused at the limit', async t => {
  for (const filler of ['x'.repeat(65_536), `${'x'.repeat(65_536)}\n`]) {
    function* chunks() {
      yield "\nselect '"
      for (;;) yield filler
    }
    const statements = splitStatements({ file: 'big.sql', chunks: chunks(), standardStrings: () => true })
    t.throws(() => [...statements], { code: 'INVALID_MIGRATIONS', message: /big\.sql:2: .*64 million/ })
  }
})
