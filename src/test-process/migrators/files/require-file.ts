import { type Stats, statSync } from 'node:fs'
import { devNull } from 'node:os'
import { PgtestError } from '../../../errors.js'
import { statIfPresent } from './stat-if-present.js'

/** Refuses a named pipe or a device, whose reading might never end. Any other fault shows when the file is read. */
export function requireFile(path: string): Stats | undefined {
  const stats = statIfPresent(path)
  const isDevice = stats?.isCharacterDevice() && stats.rdev !== statSync(devNull).rdev
  if (!stats?.isFIFO() && !isDevice) return stats
  const message = `${path} is ${isDevice ? 'a device' : 'a named pipe (FIFO)'}, not a file. Remove it, or save its text in a file.`
  throw new PgtestError('UNREADABLE_FILE', message)
}
