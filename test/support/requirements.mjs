import { spawnSync } from 'node:child_process'
import { candidates } from '../../dist/shared/embedded/choose-postgres.js'

/** tap's options for a test that needs something of the machine. `.ci/run` sets NO_SKIPS, so there it fails. */
function needs(present, what) {
  return present || process.env.NO_SKIPS ? {} : { skip: `needs ${what}` }
}

/** The system's PostgreSQL that has this extension, and the options for a test that needs it. */
export function withExtension(extension) {
  const { directory: binDir, version } =
    [...candidates()].find(
      ({ origin, extensions }) => origin === 'system' && extensions.includes(extension),
    ) ?? {}
  return { binDir, version, options: needs(binDir, `a PostgreSQL with ${extension}`) }
}

export const onLinux = process.platform === 'linux' ? {} : { skip: 'needs Linux' }

/** A container usually forbids this even to root, so its absence is never a failure. */
export const withOwnMounts =
  spawnSync('unshare', ['--mount', 'true']).status === 0
    ? {}
    : { skip: 'needs the right to run unshare --mount' }
