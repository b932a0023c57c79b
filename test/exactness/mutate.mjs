// Shows that the property test can fail: `node test/exactness/mutate.mjs [regular expression]`.
// With an expression that matches no name, such as '^$', it only checks that each mutation still applies.
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { binDirOf } from '../support/versions.mjs'
import { MUTATIONS } from './mutations.mjs'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
/** What the oracle says. Any other failure means that the mutation, or the test, is itself broken. */
const VERDICT =
  /^ +not ok \d+ - (.*(?:differs|Needlessly replaced|was in the way|was cut off|was not refused).*)/m
const DIFFERENCE = /differs:\n +# (.*)\n +# (.*)/

/** The mutated files' new texts, by path. Throws unless each edit has exactly one place to apply. */
function mutate({ name, edits }) {
  const texts = new Map()
  for (const [file, text, replacement] of edits) {
    const path = join('dist', `${file}.js`)
    const parts = (texts.get(path) ?? fs.readFileSync(join(ROOT, path), 'utf8')).split(text)
    if (parts.length !== 2)
      throw new Error(`"${name}" no longer applies: ${path} has ${parts.length - 1} of ${text}`)
    texts.set(path, parts.join(replacement))
  }
  return texts
}

async function runAgainst(texts, { only, favour, version, length = 30 }) {
  const scratch = fs.mkdtempSync(join(tmpdir(), 'pgtest-mutant-'))
  try {
    for (const path of ['dist', 'test/exactness', 'test/support', 'package.json']) {
      fs.cpSync(join(ROOT, path), join(scratch, path), { recursive: true })
    }
    fs.symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'))
    for (const [path, text] of texts) fs.writeFileSync(join(scratch, path), text)
    // The cache folder is its own, so that no keeper of unbroken code can serve it.
    const own = { PGTEST_CACHE_DIR: join(scratch, 'cache'), TAP_BAIL: '1' }
    const steering = { EXACTNESS_ONLY: only, EXACTNESS_FAVOUR: favour }
    const env = {
      EXACTNESS_CYCLES: '3000',
      EXACTNESS_LENGTH: String(length),
      ...process.env,
      ...own,
      ...steering,
      ...(version && { PGTEST_BIN_DIR: await binDirOf(version) }),
    }
    return spawnSync(process.execPath, ['test/exactness/property.test.mjs'], {
      cwd: scratch,
      env,
      encoding: 'utf8',
    })
  } finally {
    fs.rmSync(scratch, { recursive: true, maxRetries: 5 })
  }
}

// The mutations name tsc's files, which the bundled entry would not load.
execFileSync('npx', ['tsc'], { cwd: ROOT, stdio: 'inherit' })

// All are tried for fit first, so that a stale one fails at once.
const mutants = MUTATIONS.map(mutation => [mutation, mutate(mutation)])
for (const [mutation, texts] of mutants.filter(([{ name }]) =>
  new RegExp(process.argv[2] ?? '').test(name),
)) {
  const { status, stdout, stderr } = await runAgainst(texts, mutation)
  const verdict = VERDICT.exec(stdout)?.[1]
  const outcome = verdict ? 'caught' : status === 0 ? 'MISSED' : 'BROKEN'
  const detail = verdict ?? /not ok.*/.exec(stdout)?.[0] ?? stderr
  console.log(`${outcome}  ${mutation.name.padEnd(40)} ${detail.slice(0, 120)}`)
  // Unbroken code can differ too, if rarely, so show that this difference is the mutation's.
  for (const line of DIFFERENCE.exec(stdout)?.slice(1) ?? []) console.log(`          ${line.slice(0, 150)}`)
  if (!verdict) process.exitCode = 1
}
