import { join } from 'node:path'
import { messageOf, PgtestError } from '../../../errors.js'
import { readTextFile } from '../../../shared/text/decode.js'
import { requireFile, statIfPresent } from '../files/paths.js'

/** What Drizzle's journal lists, in its order, or `undefined` if the folder has no journal. */
export function drizzleLayout(folder: string): string[] | undefined {
  const journal = join(folder, 'meta', '_journal.json')
  if (!requireFile(journal)) return undefined

  const names = readTags(journal).map(tag => `${tag}.sql`)
  const missing = names.find(name => !statIfPresent(join(folder, name)))
  if (missing) {
    const message = `${journal} lists ${missing}, which is not in ${folder}. Restore the file, or remove its entry.`
    throw new PgtestError('INVALID_MIGRATIONS', message)
  }
  return names
}

function readTags(journal: string): string[] {
  const text = readTextFile(journal)
  try {
    const entries: unknown = JSON.parse(text)?.entries
    if (Array.isArray(entries) && entries.every(entry => typeof entry?.tag === 'string')) {
      return entries.map(entry => entry.tag)
    }
    throw new TypeError('it needs a list of "entries", each with a "tag"')
  } catch (error) {
    const message = `${journal} is not a Drizzle journal (${messageOf(error)}). Look for a merge conflict in it.`
    throw new PgtestError('INVALID_MIGRATIONS', message, error)
  }
}
