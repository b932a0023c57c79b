// Generates SQL scripts whose statements are known by construction, for the splitter's tests and its fuzzer.
import fc from 'fast-check'
import { splitStatements } from '../../dist/migrators/sql/split-statements.js'

const FRAGMENTS = [
  ...[';', "'", '"', '\\', '$', '$$', '$a$', '--', '/*', '*/', '/', '*', '(', ')', '\n', ' ', 'é', '🐘'],
  ...["e'", 'end', 'begin atomic', '\n\\.\n', '\n-- migrate:down\n', '\\connect x', 'copy t from stdin;'],
]
const joined = (unit, limits) => fc.array(unit, limits).map(parts => parts.join(''))
const awkward = joined(fc.constantFrom(...FRAGMENTS), { maxLength: 6 })

const doubled = text => text.replaceAll("'", "''")
const escaped = text => text.replace(/['\\]/g, '\\$&')
const mixed = text => doubled(text.replaceAll('\\', '\\\\'))

const lineComment = awkward.map(text => `-- x${text.replaceAll('\n', ' ')}\n`)
const commentText = awkward.map(text => text.replace(/[/*]/g, '$& '))
const blockComment = fc.oneof(
  commentText.map(text => `/* ${text}*/`),
  fc.tuple(commentText, commentText).map(([outer, inner]) => `/*/* ${inner}*/${outer}*/`),
)
const gap = fc.oneof(fc.constantFrom(' ', '\n', '\t'), lineComment, blockComment)
const spaced = (...parts) =>
  fc
    .tuple(...parts.flatMap(part => [gap, typeof part === 'string' ? fc.constant(part) : part]))
    .map(pieces => pieces.slice(1).join(''))

function literal(standard) {
  const dollarQuoted = fc
    .tuple(fc.constantFrom('$$', '$a$', '$A$', '$é_1$'), awkward)
    .filter(([tag, text]) => (text + tag).indexOf(tag) === text.length)
    .map(([tag, text]) => tag + text + tag)
  return fc.oneof(
    awkward.map(text => `'${standard ? doubled(text) : escaped(text)}'`),
    awkward.map(text => `E'${escaped(text)}'`),
    fc.tuple(awkward, awkward).map(([a, b]) => `e'${mixed(a)}'\n'${escaped(b)}'`),
    awkward.map(text => (standard ? `name'${doubled(text)}'` : `name'${mixed(text)}'`)),
    ...(standard ? [awkward.map(text => `U&'${mixed(text)}'`)] : []),
    dollarQuoted,
    fc.constantFrom("B'01'", "x'1f'", '1e5', '(case when true then 1 end)', 'case 1 when 1 then 2 end'),
  )
}

const label = fc.oneof(
  fc.constantFrom('a$$', 'a$a$', 'é$', 'end', 'case', 'begin', 'atomic', 'stdin'),
  awkward.map(text => `"x${text.replaceAll('"', '""')}"`),
)

function statement(standard) {
  const select = spaced('select', literal(standard), 'as', label)
  const rows = joined(
    awkward.map(text => `${text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n')}\n`),
    { maxLength: 3 },
  )
  const text = fc.oneof(
    select,
    spaced('CREATE', 'or replace procedure p()', 'BEGIN', 'Atomic', select, ';', select, ';', 'END'),
    spaced('create or replace', 'procedure', 'p() begin', 'atomic', 'end'),
    spaced('create or replace rule r as on update to t do also (', select, ';', select, ')'),
  )
  return fc.oneof(
    { weight: 4, arbitrary: text.map(text => ({ text: `${text};` })) },
    { weight: 1, arbitrary: fc.record({ text: spaced('COPY', 't (v)', 'FROM', 'stdin;'), data: rows }) },
  )
}

/** `{ source, standard, expected }`. Each statement is valid in a database with a table `t (v text)`. */
export const script = fc.boolean().chain(standard => {
  const between = joined(fc.oneof(gap, fc.constantFrom(';', '\\restrict k3y\n')), { maxLength: 3 })
  return fc.array(fc.tuple(between, statement(standard)), { maxLength: 5 }).map(entries => {
    let source = ''
    const expected = entries.map(([before, { text, data }]) => {
      const line = (source + before).split('\n').length
      source += before + text + (data === undefined ? '' : `\n${data}\\.\n`)
      return { text, line, data }
    })
    return { source, standard, expected }
  })
})

/** Mostly not SQL at all. */
export const noise = joined(fc.constantFrom(...FRAGMENTS, '\r', '\r\n', 'create function '), {
  maxLength: 30,
})

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 })

export function split(source, { standard = true, sizes = [source.length] } = {}) {
  const chunks = []
  for (let at = 0; at < source.length; at += chunks.at(-1).length) {
    chunks.push(source.slice(at, at + sizes[chunks.length % sizes.length]))
  }
  return Array.from(
    splitStatements({ file: 'script.sql', chunks, standardStrings: () => standard }),
    ({ text, line, copy }) => ({ text, line, data: copy && [...copy.data].join('') }),
  )
}

/** The statements, or the refusal. Any other error is a bug, and is thrown. */
function outcome(source, options) {
  try {
    return split(source, options)
  } catch (error) {
    if (error.code !== 'INVALID_MIGRATIONS') throw error
    return error.message
  }
}

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b)

export const properties = {
  'a script splits into the statements that it was made of, in any chunks and with any line ending':
    fc.property(script, chunkSizes, fc.constantFrom('\n', '\r\n', '\r'), (made, sizes, ending) =>
      same(split(made.source.replaceAll('\n', ending), { standard: made.standard, sizes }), made.expected),
    ),
  'noise gives the same statements, or the same refusal, in any chunks': fc.property(
    noise,
    chunkSizes,
    fc.boolean(),
    (source, sizes, standard) => same(outcome(source, { standard, sizes }), outcome(source, { standard })),
  ),
}
