import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ADDRESS_PARTS } from '../../shared/config/server-choice.js'
import type { Settings } from '../../shared/config/settings.js'
import { privateFolder } from '../../shared/link/keeper-directory.js'
import { digest } from '../../shared/support/ids.js'
import { say } from '../../shared/support/say.js'
import { turborepoNotice } from './notices.js'
import { thisRun } from './run-id.js'

/**
 * Turborepo hides from a task the variables that turbo.json does not name, and we cannot tell whether it has hidden
 * any. So unless the environment or an option chose the server, each run says once which server it uses.
 */
export function sayServerUnderTurborepo(settings: Settings): void {
  const { invocation } = settings
  if (!process.env.TURBO_HASH || ADDRESS_PARTS.some(part => `PGTEST_${part}` in invocation.variables)) return
  if (!isFirstOfRun(settings)) return
  say(turborepoNotice(settings))
}

/** This is asked before there is a keeper, so a file remembers the project's last run. */
function isFirstOfRun({ cacheDir, project, runId }: Settings): boolean {
  const file = join(privateFolder(cacheDir, 'keepers'), `turborepo-${digest(project, 12)}`)
  const run = `${process.env.TURBO_HASH} ${thisRun(runId).id}`
  if (existsSync(file) && readFileSync(file, 'utf8') === run) return false
  writeFileSync(file, run)
  return true
}
