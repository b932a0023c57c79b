import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { readTextFile } from '../../dist/shared/text/decode.js'

const folder = t.testdir()
const utf16le = text => Buffer.from(text, 'utf16le')
const utf16be = text => utf16le(text).swap16()

function read(bytes) {
  const path = join(folder, 'sample.txt')
  writeFileSync(path, bytes)
  return readTextFile(path)
}

t.test('UTF-8 and UTF-16 read alike, with or without a byte-order mark', async t => {
  // An odd number of bytes a line, so that reads end inside every kind of character.
  const long = 'NAME=größe 日本 🐘\r\n'.repeat(40_000)
  for (const encode of [Buffer.from, utf16le, utf16be]) {
    for (const text of ['', 'a', 'ends in é', long]) {
      t.ok(read(encode(text)) === text, `${encode.name}, ${text.length} characters`)
      t.ok(read(encode(`\uFEFF${text}`)) === text, `${encode.name}, ${text.length} characters, marked`)
    }
  }
})

t.test('what would need a guess is refused, with the file, line, cause and remedy', async t => {
  const cases = [
    [Buffer.from('a\nb\ncafé\n', 'latin1'), /sample\.txt:3: .*legacy code page.*Save the file as UTF-8/],
    [Buffer.from(`${'row\n'.repeat(50_000)}é`, 'latin1'), /:50001: .*not valid UTF-8/],
    [Buffer.concat([Buffer.from('a\n\uFFFD\n'), Buffer.from([0xff])]), /:3: .*not valid UTF-8/],
    [Buffer.from('first\nsec\0ond\nthird'), /:2: .*NUL/],
    [utf16le('\uFEFFa\nb\uD83D'), /:2: .*not valid UTF-16LE/],
    [utf16be('\uFEFFa\nb').subarray(0, -1), /:2: .*not valid UTF-16BE/],
    [Buffer.from('fffe000061000000', 'hex'), /UTF-32/],
    [Buffer.from('0000006100000062', 'hex'), /UTF-32/],
  ]
  for (const [bytes, message] of cases) t.throws(() => read(bytes), { code: 'UNREADABLE_FILE', message })
})

t.test("a file that cannot be opened keeps the system's error as the cause", async t => {
  t.throws(() => readTextFile(join(folder, 'absent')), {
    code: 'UNREADABLE_FILE',
    message: /absent/,
    cause: { code: 'ENOENT' },
  })
})
