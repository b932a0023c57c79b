import { renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { hashFiles } from '../../dist/test-process/migrators/hash-files.js'

const project = () => ({ db: { 'a.sql': 'one', 'b.sql': 'two', deep: { 'c.js': 'three' } } })

t.test('the hash is the same wherever the files are, and however they are named', async t => {
  const root = t.testdir({ plain: project(), 'app (old) [1]': project() })
  const expected = hashFiles(join(root, 'plain/db'))
  const odd = join(root, 'app (old) [1]/db')
  t.equal(hashFiles(odd), expected)
  t.equal(hashFiles(pathToFileURL(odd)), expected)
  t.equal(hashFiles(join(odd, '**/*.{js,sql}')), expected)
  t.equal(hashFiles(join(odd, '*/*.js'), join(odd, 'b.sql'), join(odd, '*.sql')), expected)
})

t.test('an edit of the same size, a rename and a new file each change the hash', async t => {
  t.chdir(t.testdir(project()))
  const hashes = new Set([hashFiles('db')])
  for (const change of [
    () => writeFileSync('db/a.sql', 'uno'),
    () => renameSync('db/deep', 'db/deeper'),
    () => writeFileSync('db/.empty', ''),
  ]) {
    change()
    hashes.add(hashFiles('db'))
  }
  t.equal(hashes.size, 4)
})

t.test('a glob may climb out of the working directory, or leave files out', async t => {
  t.chdir(join(t.testdir(project()), 'db/deep'))
  t.equal(hashFiles('../*.sql'), hashFiles('../a.sql', '../b.sql'))
  t.equal(hashFiles('..', '!../*.sql'), hashFiles('c.js'))
})

t.test('every glob must match', async t => {
  t.chdir(t.testdir({ ...project(), empty: {} }))
  const code = 'INVALID_MIGRATIONS'
  t.throws(() => hashFiles('db', 'bd/*.sql'), { code, message: /No file matches "bd\/\*\.sql" in / })
  t.throws(() => hashFiles('empty'), { code, message: /No file matches "empty"/ })
  t.throws(() => hashFiles(), { code, message: /no files to hash/ })
  t.throws(() => hashFiles(undefined), { code, message: /must be a path or a file URL, not undefined/ })
})
