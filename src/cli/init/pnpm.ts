// From version 11, pnpm fails every install, and with it every script, until the project has decided whether each
// dependency's install script may run. The bundled PostgreSQL has one, which we do not need. Each teammate's machine
// installs the package for its own platform, and pnpm takes no pattern, so all of them are named.
import { existsSync } from 'node:fs'
import { posix } from 'node:path'
import { parseDocument } from 'yaml'
import { BUNDLED_PACKAGES } from '../../installation.js'
import { Changes } from './changes.js'
import { withYamlFalse } from './edits/data.js'
import { editableText, manifestIn, type Project } from './project/project.js'
import { runTool } from './project/tools.js'
import type { Survey } from './survey.js'

const KEY = 'allowBuilds'

/** This is kept even if the rest of init fails, since no other command of pnpm's works without it. */
export async function declineBuildScripts(
  { project, manager }: Survey,
  print: (text: string) => void,
): Promise<void> {
  if (manager.name !== 'pnpm') return
  const file = posix.join(project.workspace, 'pnpm-workspace.yaml')
  // An older pnpm only warns, and version 9 rejects this file unless it lists packages.
  if (!existsSync(file) && !((await majorVersion(project)) >= 11)) return
  const source = editableText(file)
  const undecided = (text = ''): string[] => {
    const document = parseDocument(text)
    return BUNDLED_PACKAGES.filter(
      name => document.errors.length > 0 || typeof document.getIn([KEY, name]) !== 'boolean',
    )
  }
  const names = undecided(source)
  if (names.length === 0) return
  // Each name goes in first, so they are added from the last.
  const edited = names.reduceRight(
    (text, name) => (text === undefined ? text : withYamlFalse(text, KEY, name)),
    source,
  )
  if (edited === undefined || undecided(edited).length > 0)
    return print(
      `In ${file}, set these to false under ${KEY}, or pnpm 11 fails every install: ${names.join(', ')}.\n`,
    )
  await new Changes().write(file, edited)
  print(`${file} now tells pnpm that the bundled PostgreSQL needs no install script. Commit that file.\n`)
}

async function majorVersion({ workspace }: Project): Promise<number> {
  const named = `${manifestIn(workspace).packageManager} ${process.env.npm_config_user_agent}`
  const version = /\bpnpm[@/](\d+)/.exec(named)?.[1] ?? (await runTool(['pnpm', '--version']).catch(() => ''))
  return Number.parseInt(version, 10)
}
