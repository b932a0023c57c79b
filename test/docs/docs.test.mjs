import fs from 'node:fs'
import { dirname, join, sep } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/processes.mjs'

const read = path => fs.readFileSync(join(ROOT, path), 'utf8')
const pages = [
  'README.md',
  ...fs.readdirSync(join(ROOT, 'docs'), { recursive: true }).map(name => `docs/${name.replaceAll(sep, '/')}`),
].filter(page => page.endsWith('.md'))
const sources = fs.readdirSync(join(ROOT, 'src'), { recursive: true }).filter(file => file.endsWith('.ts'))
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
  for (const page of pages) {
    for (const [, target] of read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)) {
      t.ok(fs.existsSync(join(ROOT, dirname(page), target)), `${page} -> ${target}`)
    }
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

t.test('a folder of the source imports only from those below it in the documented layout', async t => {
  const layout = read('docs/internals/contributing.md').split('| In `src`')[1].split('\n\n')[0]
  const folders = [...layout.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, names]) => names.match(/\w+/g))
  const folderOf = file => (file.includes(sep) ? file.split(sep)[0] : undefined)
  t.same(new Set(sources.map(folderOf).filter(Boolean)), new Set(folders))
  const upward = sources.filter(folderOf).flatMap(file =>
    [...read(`src/${file}`).matchAll(/'(\.\.\/[^']+)\.js'/g)]
      .map(([, target]) => join(dirname(file), target))
      .filter(
        target => folderOf(target) && folders.indexOf(folderOf(target)) < folders.indexOf(folderOf(file)),
      )
      .map(target => `${file} -> ${target}`),
  )
  t.same(upward, [])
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
