import { type Stats, statSync } from 'node:fs'
import { codeOf, messageOf, PgtestError } from '../../../errors.js'

const ABSENT = new Set<string | undefined>(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'])

export function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false })
  } catch (error) {
    if (ABSENT.has(codeOf(error))) return undefined
    throw new PgtestError('UNREADABLE_FILE', `Cannot read ${path} (${messageOf(error)}).`, error)
  }
}
