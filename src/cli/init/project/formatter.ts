import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Project } from './project.js'
import { programOf, runTool } from './tools.js'

/** The text as the project's Biome or Prettier would have it in that file. Without either, it is unchanged. */
export async function formatted(project: Project, file: string, text: string): Promise<string> {
  const hasBiome = project.folders.some(folder =>
    ['biome.json', 'biome.jsonc'].some(name => existsSync(join(folder, name))),
  )
  const commands = [
    // Unlike `format`, `check` also sorts imports.
    hasBiome &&
      project.uses('@biomejs/biome') &&
      (() => [...programOf('@biomejs/biome', 'biome'), 'check', '--write', `--stdin-file-path=${file}`]),
    project.uses('prettier') && (() => [...programOf('prettier'), '--stdin-filepath', file]),
  ]
  let result = text
  for (const command of commands.filter(one => one !== false)) {
    try {
      result = (await runTool(command(), { input: result })) || result
    } catch {
      // A formatter that cannot run has no check for the file to fail.
    }
  }
  return result
}
