// How a child process or a thread tells its guard's owner of another database: by a line of JSON in a file. A file
// works however deep the child is, and also while the owner is blocked, as it is during `execSync`.
import fs from 'node:fs'
import { join } from 'node:path'
import type { Finding } from './finding.js'

export class FindingsLog {
  readonly path: string
  #readBytes = 0

  constructor() {
    const { tmpdir } = require('node:os') as typeof import('node:os')
    this.path = join(tmpdir(), `pgtest-guard-${process.pid}-${Math.random().toString(36).slice(2)}`)
    fs.writeFileSync(this.path, '', { flag: 'wx', mode: 0o600 })
  }

  /** The findings that have been added since the last call. */
  read(): Finding[] {
    const size = fs.statSync(this.path, { throwIfNoEntry: false })?.size ?? 0
    if (size <= this.#readBytes) return []
    const added = fs.readFileSync(this.path).subarray(this.#readBytes)
    const wholeLines = added.subarray(0, added.lastIndexOf('\n') + 1)
    this.#readBytes += wholeLines.length
    return wholeLines
      .toString()
      .split('\n')
      .slice(0, -1)
      .map(line => JSON.parse(line))
  }

  remove(): void {
    fs.rmSync(this.path, { force: true })
  }
}

/** Returns false if the log cannot be written, as when its owner has ended. */
export function addToLog(path: string, finding: Finding): boolean {
  try {
    const file = fs.openSync(path, fs.constants.O_WRONLY | fs.constants.O_APPEND)
    fs.writeSync(file, `${JSON.stringify(finding)}\n`)
    fs.closeSync(file)
    return true
  } catch {
    return false
  }
}
