import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { join, parse } from 'node:path'
import { messageOf, PgtestError } from '../../errors.js'
import { isReachable, SERVER_ACCOUNT } from '../../shared/embedded/account.js'
import { programIn } from '../../shared/embedded/binaries.js'

export const LOG_FILE = 'server.log'
const LOG_LINES_SHOWN = 12
const COMPLAINT =
  /\b(?:WARNING|ERROR|FATAL|PANIC|DETAIL|HINT):.*|\bLOG:.*\b(?:invalid|unrecognized|outside|requires|cannot)\b.*/g
/** The exit status of a Windows program that needs a DLL which is not installed. */
const DLL_NOT_FOUND = 0xc0000135
/** Without these, glibc frees memory after each query of the list of sessions, and must fetch it for the next. */
const KEEP_FREED_MEMORY = { MALLOC_TRIM_THRESHOLD_: '8388608', MALLOC_MMAP_THRESHOLD_: '2097152' }

/** The system says "No space left on device" for each of these too, whatever room the disk has. */
const SHORTAGES: readonly (readonly [words: RegExp, remedy: string])[] = [
  [
    /could not create shared memory segment: No space left/,
    'The system has run out of System V shared memory, of which each PostgreSQL takes a segment. The disk is not the ' +
      'cause. "ipcs -m" lists the segments. Stop the servers that you do not need, restart the machine, or raise ' +
      'shmmni and shmall with sysctl.',
  ],
  [
    /could not create semaphores: No space left/,
    'The system has run out of System V semaphores. The disk is not the cause. "ipcs -s" lists them. Stop the servers ' +
      'that you do not need, restart the machine, or lower max_connections in PGTEST_SERVER_SETTINGS.',
  ],
  [
    /could not (open|resize) shared memory segment .*: No space left/,
    'The shared memory in /dev/shm is full. The disk is not the cause. Make room there, or give a container more ' +
      'with --shm-size.',
  ],
]

/** Runs PostgreSQL's programs on one server directory, as the server's account, with output to its log. */
export class Programs {
  readonly #binDirectory: string
  readonly #directory: string
  readonly #logPath: string
  /** Under a folder that only root may enter, the programs get in through an open descriptor. */
  readonly #descriptor?: number

  constructor(binDirectory: string, directory: string) {
    this.#binDirectory = binDirectory
    this.#directory = directory
    this.#logPath = join(directory, LOG_FILE)
    if (isReachable(directory)) return
    if (process.platform !== 'linux') {
      throw new PgtestError(
        'EMBEDDED_SERVER_FAILED',
        `For root, the embedded server runs as the user "nobody", who cannot enter ${directory}. ` +
          'Set PGTEST_CACHE_DIR to a folder that every user may enter, such as /var/tmp.',
      )
    }
    this.#descriptor = openSync(directory, 'r')
  }

  /** How the programs must name a file of the server directory. */
  pathTo(file: string): string {
    return join(this.#descriptor === undefined ? this.#directory : '/proc/self/fd/3', file)
  }

  clearLog(): void {
    writeFileSync(this.#logPath, '', { mode: 0o600 })
  }

  /** The errors in the log, in PostgreSQL's words. */
  complaints(): string {
    return [...new Set(readFileSync(this.#logPath, 'utf8').match(COMPLAINT))].join('\n')
  }

  async run(name: string, args: readonly string[], { timeoutMs = 120_000, input = '' } = {}): Promise<void> {
    let exitStatus: number | undefined
    const log = openSync(this.#logPath, 'a', 0o600)
    // The shell's PG* variables and locale describe the application's server, not this one.
    const inherited = Object.entries(process.env).filter(([key]) => !/^(PG|LC_|LANG)/i.test(key))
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
        stdio: [input ? 'pipe' : 'ignore', log, log, this.#descriptor ?? 'ignore'],
        timeout: timeoutMs,
        windowsHide: true,
      })
      child.stdin?.on('error', () => {}).end(input)
      const [status, signal] = await once(child, 'exit')
      exitStatus = status
      if (status !== 0) throw new Error(signal ?? `exit status ${status}`)
    } catch (error) {
      const tail = readFileSync(this.#logPath, 'utf8')
        .trimEnd()
        .split('\n')
        .slice(-LOG_LINES_SHOWN)
        .join('\n')
      throw new PgtestError(
        'EMBEDDED_SERVER_FAILED',
        `The embedded server's ${name} (in ${this.#binDirectory}) failed: ${messageOf(error)}. ` +
          `${remedyFor(exitStatus, tail)}\n${this.#logPath} ends:\n${tail}`,
      )
    } finally {
      closeSync(log)
    }
  }
}

/** What to do about a program that ended with this status and output, or that could not be started. */
export function remedyFor(exitStatus: number | undefined, output = ''): string {
  const shortage = SHORTAGES.find(([words]) => words.test(output))
  if (shortage) return shortage[1]
  if (exitStatus === DLL_NOT_FOUND) {
    return (
      "A DLL is missing, and it is usually one of Microsoft's Visual C++ runtime. " +
      'Install that with: winget install Microsoft.VCRedist.2015+.x64'
    )
  }
  const runnableByAccount = SERVER_ACCOUNT ? ' that the user "nobody" can run' : ''
  return `Set PGTEST_BIN_DIR to other binaries${runnableByAccount}, or PGTEST_URL to a server.`
}
