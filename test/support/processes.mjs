import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const CLI = join(ROOT, 'dist/cli/main.js')

const PROGRESS_NOTICE = /^pgtest: (building|waiting for another process to build) the template.*\n/gm

/**
 * Starts Node with none of our variables but PGTEST_BIN_DIR, and none of tap's. Await it for
 * `{ status, signal, stdout, stderr }`, which resolves only when its output pipes have closed too. `complaints` is
 * `stderr` without the notices that only a slow machine prints.
 */
export function startNode(args, { env, ...options } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([key]) => !/^(_?TAP|NODE_|PGTEST_(?!BIN_DIR))/.test(key),
  )
  const child = spawn(process.execPath, args, {
    cwd: ROOT,
    ...options,
    env: { ...Object.fromEntries(inherited), ...env },
  })
  const output = { stdout: '', stderr: '' }
  for (const name of Object.keys(output)) child[name].on('data', chunk => (output[name] += chunk))
  const ended = once(child, 'close').then(([status, signal]) => ({
    status,
    signal,
    ...output,
    complaints: output.stderr.replace(PROGRESS_NOTICE, ''),
  }))
  return Object.assign(ended, {
    child,
    output,
    /** Resolves with the match, once the pattern shows on stdout. */
    printed: pattern =>
      eventually(() => {
        const match = pattern.exec(output.stdout)
        if (!match && child.exitCode !== null && child.stdout.closed) throw new Error(output.stderr)
        return match
      }),
  })
}

/** The arguments that make Node run `body`, with the package's exports and a few helpers in scope. */
export function scriptArgs(body, entry = join(ROOT, 'dist/index.js')) {
  const source = `
    const fs = require('node:fs')
    const { Supervisor, sqlMigrations, newTestDatabase, newTestSchema, ...pgtest } = require(${JSON.stringify(entry)})
    const migratorOf = sql => ({ hash: () => sql, migrate: target => target.query(sql) })
    const sleep = require('node:timers/promises').setTimeout
    const forever = () => sleep(600_000)
    ;(async () => { ${body} })()`
  return ['-e', source]
}

export function script(body, options) {
  return startNode(scriptArgs(body), options)
}

export function pgtest(args, options) {
  return startNode([CLI, ...args], options)
}

/** Resolves with the first truthy answer. The limit only turns a hang into a failure. */
export async function eventually(ask, limitMs = 60_000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(25)) {
    const answer = await ask()
    if (answer) return answer
  }
  throw new Error(`never came true: ${ask}`)
}

/** A temporary folder with these files, removed when `t` ends. */
export function folderWith(t, files = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-test-'))
  fs.chmodSync(folder, 0o755)
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true })
    fs.writeFileSync(join(folder, name), content)
  }
  t.teardown(async () => {
    await stopKeepersIn(folder)
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  })
  return folder
}

/** A project with an embedded server of its own. The result is the options that run a process in it. */
export function project(t, files) {
  const cwd = folderWith(t, { 'package.json': '{}', ...files })
  return { cwd, env: { PGTEST_CACHE_DIR: join(cwd, 'cache') } }
}

/**
 * The variables that point child processes at `server` and make them one run, so that they share a keeper instead of
 * each starting its own. A run id that begins with a process id lasts for as long as that process.
 */
export const inOneRunOn = server => ({ PGTEST_URL: server.url, PGTEST_RUN_ID: `${process.pid}-0` })

/** A keeper that is stopping removes its folder, so whatever has been listed may be gone when it is read. */
function unlessGone(read) {
  try {
    return read()
  } catch (error) {
    if (error.code === 'ENOENT') return []
    throw error
  }
}

export function filesIn(folder, pattern) {
  return fs.readdirSync(folder, { withFileTypes: true }).flatMap(entry => {
    const full = join(folder, entry.name)
    if (pattern.test(full)) return full
    const isSearched = entry.isDirectory() && !/^(base|postgres-.*|node_modules)$/.test(entry.name)
    return isSearched ? unlessGone(() => filesIn(full, pattern)) : []
  })
}

export function isRunning(pid) {
  try {
    process.kill(pid, 0)
    // An orphan that has ended stays listed until some init reaps it.
    return !fs.existsSync('/proc/self') || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

export function keepersIn(folder) {
  return filesIn(folder, /keeper\.\d+\.json$/)
    .flatMap(file => unlessGone(() => JSON.parse(fs.readFileSync(file, 'utf8')).pid))
    .filter(isRunning)
}

export async function stopKeepersIn(folder, signal = 'SIGTERM') {
  const keepers = keepersIn(folder)
  for (const pid of keepers) {
    try {
      process.kill(pid, signal)
    } catch (error) {
      // The keeper of an earlier run may just have ended by itself.
      if (error.code !== 'ESRCH') throw error
    }
  }
  await eventually(() => !keepers.some(isRunning))
}
