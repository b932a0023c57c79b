import { execFile } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const RELEASED_COMMIT = 'eadf37e'
const ROOT = fileURLToPath(new URL('../..', import.meta.url))

const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd })
const npm = (cwd, ...args) => run(cwd, 'npm', ...args, '--prefer-offline', '--no-audit', '--no-fund')

/**
 * Builds the released commit in `folder`, and installs today's package, from its tarball, into that commit's
 * project of samples.
 */
export async function install(folder) {
  const released = join(folder, RELEASED_COMMIT)
  const samples = join(released, 'examples/stacks')
  const packed = join(folder, 'packed')
  fs.rmSync(packed, { recursive: true, force: true })
  fs.mkdirSync(packed, { recursive: true })
  // PostgreSQL runs under another account when the check runs as root.
  fs.chmodSync(folder, 0o755)

  console.log(`Building ${RELEASED_COMMIT} and today's package in ${folder}`)
  await Promise.all([buildReleased(released, samples), npm(ROOT, 'pack', '--pack-destination', packed)])
  fs.rmSync(join(samples, 'node_modules/pgtest-supervisor'), { recursive: true, force: true })
  await npm(samples, 'install', '--no-save', join(packed, fs.readdirSync(packed)[0]))
  return { released, samples }
}

async function buildReleased(released, samples) {
  const finished = join(released, '.built')
  if (fs.existsSync(finished)) return
  const archive = `${released}.tar`
  await run(ROOT, 'git', 'archive', `--output=${archive}`, RELEASED_COMMIT).catch(cause => {
    throw new Error(
      `Cannot read the commit ${RELEASED_COMMIT}. In a shallow clone, run: git fetch --unshallow`,
      { cause },
    )
  })
  fs.mkdirSync(released, { recursive: true })
  await run(released, 'tar', '-xf', archive)
  // Installing the package's own dependencies builds it too.
  await Promise.all([npm(released, 'ci'), npm(samples, 'ci')])
  fs.writeFileSync(finished, '')
}
