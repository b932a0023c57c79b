import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, relative } from 'node:path'
import { digest, randomId } from '../../support/ids.js'
import { isReachable, userDirectory } from './directories.js'

const LINK_LIST = 'pg-symlinks.json'
const ATTEMPTS = 3

/**
 * A bin folder that the server can run from. A packaged PostgreSQL is copied out of node_modules if its
 * install script was skipped, which leaves it without its library links, or if the server's account cannot
 * reach it. node_modules itself is never written: it may be read-only, or a store that projects share.
 */
export function runnable(binDirectory: string, serverDirectory: string): string {
  const home = dirname(binDirectory)
  if (!fs.existsSync(join(home, LINK_LIST))) return binDirectory
  const links = linksOf(home)
  const linked = links.every(({ link }) => fs.existsSync(join(home, link)))
  if (linked && isReachable(join(binDirectory, 'postgres'))) return binDirectory

  const parent = [dirname(dirname(serverDirectory)), tmpdir()].find(isReachable) ?? '/tmp'
  const files = fs.readdirSync(home, { recursive: true, encoding: 'utf8' }).sort()
  const { size } = fs.statSync(join(binDirectory, 'postgres'))
  const copy = join(userDirectory(parent), `postgres-${digest([home, size, files], 12)}`)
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
