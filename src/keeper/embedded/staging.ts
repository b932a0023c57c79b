import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, relative } from 'node:path'
import { PgtestError } from '../../errors.js'
import { isReachable } from '../../shared/embedded/account.js'
import { programIn } from '../../shared/embedded/binaries.js'
import { userDirectory } from '../../shared/embedded/directories.js'
import { digest, randomId } from '../../shared/support/ids.js'

const LINK_LIST = 'pg-symlinks.json'
const ATTEMPTS = 3

/**
 * A bin folder that the server can run from. A packaged PostgreSQL is copied out of node_modules if its
 * install script was skipped, which leaves it without its library links, or if the server's account cannot
 * run it there. node_modules itself is never written: it may be read-only, or a store that projects share.
 */
export function runnable(binDirectory: string, serverDirectory: string): string {
  const home = dirname(binDirectory)
  if (!fs.existsSync(join(home, LINK_LIST))) return binDirectory
  const links = linksOf(home)
  const linked = links.every(({ link }) => fs.existsSync(join(home, link)))
  const postgres = programIn(binDirectory, 'postgres')
  if (linked && isReachable(postgres) && isExecutable(postgres)) return binDirectory

  const parent = folderForPrograms(dirname(dirname(serverDirectory)))
  const files = fs.readdirSync(home, { recursive: true, encoding: 'utf8' }).sort()
  const { size } = fs.statSync(postgres)
  const copy = join(parent, `postgres-${digest([home, size, files], 12)}`)
  // Temp folders are cleaned file by file, so a copy is checked each time.
  const isWhole = (): boolean => files.every(file => fs.existsSync(join(copy, file)))
  for (let attempt = 0; attempt < ATTEMPTS && !isWhole(); attempt++) {
    const draft = `${copy}.${randomId(8)}`
    copyInto(draft, home, files, links)
    try {
      if (!isWhole()) fs.rmSync(copy, { recursive: true, force: true })
      fs.renameSync(draft, copy)
    } catch {
      // Another project's keeper was quicker.
      fs.rmSync(draft, { recursive: true, force: true })
    }
  }
  return join(copy, 'bin')
}

/** The first of our folders in which programs can run. Hardened systems mount the temp folder with `noexec`. */
function folderForPrograms(cacheFolder: string): string {
  // initdb runs its sibling programs through a shell, which would expand these characters in their path.
  const parents = [...new Set([cacheFolder, tmpdir(), '/tmp', '/var/tmp'])].filter(
    path => !/[$`"]/.test(path),
  )
  const parent = parents.find(allowsPrograms)
  if (parent !== undefined) return userDirectory(parent)
  throw new PgtestError(
    'EMBEDDED_SERVER_FAILED',
    `PostgreSQL must be copied out of node_modules to run, but it cannot run from ${parents.join(' or ')}, ` +
      'which may be mounted with noexec. Set PGTEST_CACHE_DIR to a folder where programs may run.',
  )
}

function allowsPrograms(parent: string): boolean {
  try {
    if (!isReachable(parent)) return false
    const probe = join(userDirectory(parent), `probe.${randomId(8)}`)
    fs.writeFileSync(probe, '', { mode: 0o700 })
    const allowed = isExecutable(probe)
    fs.rmSync(probe)
    return allowed
  } catch {
    return false
  }
}

function isExecutable(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK)
    return true
  } catch {
    return false
  }
}

interface Link {
  readonly link: string
  readonly file: string
}

function linksOf(home: string): Link[] {
  const list: { source: string; target: string }[] = JSON.parse(
    fs.readFileSync(join(home, LINK_LIST), 'utf8'),
  )
  return list.map(({ source, target }) => ({
    link: relative('native', target),
    file: relative('native', source),
  }))
}

function copyInto(draft: string, home: string, files: readonly string[], links: readonly Link[]): void {
  for (const file of ['.', ...files]) {
    const stats = fs.lstatSync(join(home, file))
    if (stats.isSymbolicLink()) continue
    if (stats.isDirectory()) fs.mkdirSync(join(draft, file), { recursive: true })
    else fs.copyFileSync(join(home, file), join(draft, file), fs.constants.COPYFILE_FICLONE)
    fs.chmodSync(join(draft, file), 0o755)
  }
  for (const { link, file } of links) {
    if (!fs.existsSync(join(draft, link))) fs.symlinkSync(relative(dirname(link), file), join(draft, link))
  }
}
