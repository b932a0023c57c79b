import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './processes.mjs'

const NODE = 26

/** The bin folder of conda-forge's build of a current Node, which is fetched by micromamba the first time. */
export function newestNode() {
  const prefix = join(ROOT, `node_modules/.cache/node-${NODE}`)
  if (!fs.existsSync(join(prefix, 'bin/node'))) {
    const channel = ['--override-channels', '--channel', 'conda-forge']
    execFileSync(
      'micromamba',
      ['create', '--yes', '--quiet', '--prefix', prefix, ...channel, `nodejs=${NODE}`],
      { stdio: 'inherit' },
    )
  }
  return join(prefix, 'bin')
}
