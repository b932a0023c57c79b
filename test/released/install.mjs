import { execFile } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd })
const npm = (cwd, ...args) => run(cwd, 'npm', ...args, '--prefer-offline', '--no-audit', '--no-fund')

/** Packs today's package into `folder`, and returns the tarball. */
export async function pack(folder) {
  const packed = join(folder, 'packed')
  fs.rmSync(packed, { recursive: true, force: true })
  fs.mkdirSync(packed, { recursive: true })
  await npm(ROOT, 'pack', '--pack-destination', packed)
  return join(packed, fs.readdirSync(packed)[0])
}

/** Builds a released commit in `folder`, and installs the tarball into that commit's projects of samples. */
export async function install(folder, { commit, projects }, tarball) {
  const released = join(folder, commit)
  const samples = projects.map(project => join(released, project))
  await buildReleased(commit, released, samples)
  for (const project of samples) {
    fs.rmSync(join(project, 'node_modules/pgtest-supervisor'), { recursive: true, force: true })
    await npm(project, 'install', '--no-save', tarball)
  }
  return { released, samples: samples[0] }
}

async function buildReleased(commit, released, samples) {
  const finished = join(released, '.built')
  if (fs.existsSync(finished)) return
  const archive = `${released}.tar`
  await run(ROOT, 'git', 'archive', `--output=${archive}`, commit).catch(cause => {
    throw new Error(`Cannot read the commit ${commit}. In a shallow clone, run: git fetch --unshallow`, {
      cause,
    })
  })
  fs.mkdirSync(released, { recursive: true })
  await run(released, 'tar', '-xf', archive)
  // Installing the package's own dependencies builds it too.
  await Promise.all([released, ...samples].map(project => npm(project, 'ci')))
  fs.writeFileSync(finished, '')
}
