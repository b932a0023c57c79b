import fs from 'node:fs'
import { dirname, join, sep } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/processes.mjs'
import { linksIn, pagesIn } from './pages.mjs'

const read = path => fs.readFileSync(join(ROOT, path), 'utf8')
const pages = pagesIn(ROOT)
const sources = fs.readdirSync(join(ROOT, 'src'), { recursive: true }).filter(file => file.endsWith('.ts'))
/** Each file of the source with one that it imports, whether at once, on demand or only for its types. */
const relativeImports = sources.flatMap(file =>
  [...read(`src/${file}`).matchAll(/'(\.\.?\/[^']+)\.js'/g)].map(([, target]) => [
    file,
    join(dirname(file), `${target}.ts`),
  ]),
)
const unindented = text => text.replace(/^[ \t]+/gm, '').trim()

t.test('every code sample is an excerpt of a file that runs, or says that it is not run', async t => {
  for (const page of pages) {
    for (const [, note = '', code] of read(page).matchAll(
      /(?:<!-- (.*) -->\n+)?```[jt]s\n([^`]*(?:`(?!``)[^`]*)*)```/g,
    )) {
      const source = /^from: (.*)/.exec(note)?.[1]
      const sound = source ? unindented(read(source)).includes(unindented(code)) : note === 'not run'
      t.ok(sound, `${page}: ${code.split('\n')[0]}`)
    }
  }
})

t.test('every link leads to a file, and a README links to every page', async t => {
  for (const { page, target, exists } of linksIn(ROOT)) t.ok(exists, `${page} -> ${target}`)
  for (const page of pages) {
    const index = page.match(/^docs\/internals\/(?!README)/)?.[0] ?? ''
    if (page !== 'README.md') t.match(read(`${index}README.md`), `(${page.slice(index.length)})`)
  }
})

t.test('every link to a heading finds it', async t => {
  const anchorOf = heading =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-')
  for (const page of pages) {
    for (const [, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)#([^)]+)/g)) {
      const headings = read(file ? join(dirname(page), file) : page).matchAll(/^#+ (.*)/gm)
      t.ok(
        [...headings].some(([, heading]) => anchorOf(heading) === anchor),
        `${page} -> ${file}#${anchor}`,
      )
    }
  }
})

t.test(
  'the test process and the keeper import nothing of each other, and shared code imports neither',
  async t => {
    const mayImport = { 'test-process': [], keeper: [], shared: [], cli: ['test-process'] }
    const sideOf = file =>
      file.includes(sep) ? file.split(sep)[0] : file === 'index.ts' ? 'test-process' : 'shared'
    t.same(new Set(sources.map(sideOf)), new Set(Object.keys(mayImport)))
    const crossings = relativeImports.filter(
      ([file, target]) => ![sideOf(file), 'shared', ...mayImport[sideOf(file)]].includes(sideOf(target)),
    )
    t.same(crossings, [])
  },
)

t.test('a folder of the source imports only from those below it in the documented layout', async t => {
  const layout = read('docs/internals/README.md').split('| In `src`')[1].split('\n\n')[0]
  const folders = [...layout.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, names]) => names.match(/[\w/-]+/g))
  const rankOf = file => folders.indexOf(dirname(file).split(sep).slice(0, 2).join('/'))
  const isInFolder = file => file.includes(sep)
  t.same(new Set(sources.filter(isInFolder).map(rankOf)), new Set(folders.keys()), 'it lists every folder')
  // The files at the top of `cli` and `keeper` use the folders below them, so each of those two is listed first.
  const upward = relativeImports.filter(
    ([file, target]) => isInFolder(file) && isInFolder(target) && rankOf(target) < rankOf(file),
  )
  t.same(upward, [])
})

t.test('every source file that a page names by its path exists', async t => {
  for (const page of pages) {
    for (const [, path] of read(page).matchAll(
      /`(?:src\/)?((?:test-process|keeper|cli|shared)\/[\w/-]+\.ts)`/g,
    )) {
      t.ok(fs.existsSync(join(ROOT, 'src', path)), `${page} -> ${path}`)
    }
  }
})

t.test('no files of the source import each other in a circle', async t => {
  const importsOf = file =>
    [...read(file).matchAll(/from '(\.[^']+)\.js'/g)].map(([, target]) => join(dirname(file), `${target}.ts`))
  const left = new Map(sources.map(file => [join('src', file), importsOf(join('src', file))]))
  // What remains when every file that imports nothing has been taken away, again and again, holds a circle.
  for (let size; size !== left.size; ) {
    size = left.size
    for (const [file, imports] of left) if (!imports.some(one => left.has(one))) left.delete(file)
  }
  t.same([...left.keys()], [])
})

t.test('the documented error codes are exactly those that exist', async t => {
  const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort()
  t.same(
    codes(read('docs/troubleshooting.md'), /^\| `([A-Z_]+)`/gm),
    codes(read('src/errors.ts'), /\| '([A-Z_]+)'/g),
  )
})
