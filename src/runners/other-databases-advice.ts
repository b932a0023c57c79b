import { join } from 'node:path'
import { projectDirectory } from '../config/project.js'
import { readJson } from '../support/files.js'

export const ADVICE_TO_REFUSE =
  "To make such a connection fail before it can write, pass { otherDatabases: 'refuse' }."

const IN_GENERAL = [
  'A client that is made before the set-up has finished keeps the old address. Await the set-up before',
  'anything imports the application: list its file first, and import the application elsewhere.',
  'If the application reads other variables than DATABASE_URL and PG*, name them in the env option.',
]

const IN_SVELTEKIT = [
  'SvelteKit fills its $env modules before any set-up file runs, so they keep the old address.',
  "Add this to the set-up file: vi.mock('$env/dynamic/private', () => ({ env: process.env }))",
  "For the static module, add: vi.mock('$env/static/private', () => ({ ...process.env }))",
]

/** What to do about an application that has not taken its address from the set-up. */
export function remedyForOldAddress(): string {
  const manifest = readJson<Record<string, object | undefined>>(join(projectDirectory(), 'package.json'))
  const isSvelteKit = '@sveltejs/kit' in { ...manifest?.dependencies, ...manifest?.devDependencies }
  return [...(isSvelteKit ? IN_SVELTEKIT : []), ...IN_GENERAL].join('\n')
}
