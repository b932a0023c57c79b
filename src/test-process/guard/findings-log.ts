// How a child process or a thread tells its guard's owner of another database: by a line of JSON in a file. A file
// works however deep the child is, and also while the owner is blocked, as it is during `execSync`.
import { join } from 'node:path'
import {
  closeSync,
  constants,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  TEMP_FOLDER,
  writeSync,
} from './builtins.js'
import type { Finding } from './finding.js'

export class FindingsLog {
  readonly path = join(TEMP_FOLDER, `pgtest-guard-${process.pid}-${Math.random().toString(36).slice(2)}`)
  #readBytes = 0

  constructor() {
    try {
      closeSync(openSync(this.path, 'wx', 0o600))
    } catch {
      // The child must start all the same. It is still guarded, and prints any refusal itself.
    }
  }

  /** The findings that have been added since the last call. */
  read(): Finding[] {
    const size = statSync(this.path, { throwIfNoEntry: false })?.size ?? 0
    if (size <= this.#readBytes) return []
    const added = readFileSync(this.path).subarray(this.#readBytes)
    const wholeLines = added.subarray(0, added.lastIndexOf('\n') + 1)
    this.#readBytes += wholeLines.length
    return wholeLines
      .toString()
      .split('\n')
      .slice(0, -1)
      .map(line => JSON.parse(line))
  }

  remove(): void {
    rmSync(this.path, { force: true })
  }
}

/** Returns false if the log cannot be written, as when its owner has ended. */
export function addToLog(path: string, finding: Finding): boolean {
  try {
    const file = openSync(path, constants.O_WRONLY | constants.O_APPEND)
    writeSync(file, `${JSON.stringify(finding)}\n`)
    closeSync(file)
    return true
  } catch {
    return false
  }
}
