import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { join, parse } from 'node:path'
import { messageOf, PgtestError } from '../../errors.js'
import { programIn } from './binaries.js'
import { isReachable, SERVER_ACCOUNT } from './directories.js'

export const LOG_FILE = 'server.log'
const LOG_LINES_SHOWN = 12
/** Or glibc hands memory back after each look at the list of sessions, and faults it in again for the next. */
const KEEP_FREED_MEMORY = { MALLOC_TRIM_THRESHOLD_: '8388608', MALLOC_MMAP_THRESHOLD_: '2097152' }

/** Runs PostgreSQL's programs on one server directory, as the server's account, with output to its log. */
export class Programs {
  readonly #binDirectory: string
  readonly #directory: string
  /** Under a folder that only root may enter, the programs get in through an open descriptor. */
  readonly #descriptor?: number

  constructor(binDirectory: string, directory: string) {
    this.#binDirectory = binDirectory
    this.#directory = directory
    if (!isReachable(directory)) this.#descriptor = openSync(directory, 'r')
  }

  /** How the programs must name a file of the server directory. */
  pathTo(file: string): string {
    return join(this.#descriptor === undefined ? this.#directory : '/proc/self/fd/3', file)
  }

  async run(name: string, args: readonly string[], timeoutMs = 120_000): Promise<void> {
    const logPath = join(this.#directory, LOG_FILE)
    const log = openSync(logPath, 'a', 0o600)
    const inherited = Object.entries(process.env).filter(([key]) => !/^(PG|LC_|LANG)/.test(key))
    try {
      const child = spawn(programIn(this.#binDirectory, name), args, {
        ...SERVER_ACCOUNT,
        cwd: parse(this.#directory).root,
        env: {
          ...KEEP_FREED_MEMORY,
          ...Object.fromEntries(inherited),
          LANG: 'C',
          TZ: 'UTC',
          PGDATA: this.pathTo('data'),
        },
        stdio: ['ignore', log, log, this.#descriptor ?? 'ignore'],
        timeout: timeoutMs,
        windowsHide: true,
      })
      const [status, signal] = await once(child, 'exit')
      if (status !== 0) throw new Error(signal ?? `exit status ${status}`)
    } catch (error) {
      const tail = readFileSync(logPath, 'utf8').trimEnd().split('\n').slice(-LOG_LINES_SHOWN).join('\n')
      throw new PgtestError(
        'EMBEDDED_SERVER_FAILED',
        `The embedded server's ${name} (in ${this.#binDirectory}) failed: ${messageOf(error)}. ` +
          `Set PGTEST_BIN_DIR to other binaries${SERVER_ACCOUNT ? ' that the user "nobody" can run' : ''}, ` +
          `or PGTEST_URL to a server. ${logPath} ends:\n${tail}`,
      )
    } finally {
      closeSync(log)
    }
  }
}
