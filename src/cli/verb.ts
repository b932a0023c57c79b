import { describeNeed } from '../shared/config/postgres-need.js'
import { readSettings, type Settings } from '../shared/config/settings.js'
import { Server } from '../shared/server/server.js'
import { say } from '../shared/support/say.js'
import type { KeeperLink } from '../test-process/supervisor/keeper-link.js'
import { lastPostgres } from '../test-process/supervisor/last-postgres.js'
import { withLocation } from '../test-process/supervisor/with-location.js'

/** The exit status for a command line that is wrong. */
export const BAD_USAGE = 2

export interface Verb {
  readonly usage: string
  readonly summary: string
  /** By flag, what it does. A flag that takes a value has its name after a space. */
  readonly flags?: Readonly<Record<string, string>>
  /** Whether the words after its flags are a command. With `'after --'` it is optional, and must follow `--`. */
  readonly takesCommand?: boolean | 'after --'
  /** How many other arguments it takes, which may come before or after its flags. Default: none. */
  readonly operands?: { readonly least: number; readonly most: number }
  /** `words` are its command or its operands. Returns the exit status. */
  run(flags: ReadonlyMap<string, string>, words: readonly string[]): Promise<number>
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`)
}

/** The variables' settings. If they choose no server, it is the embedded one that the tests last used. */
export function settingsOfTests(): Settings {
  const settings = readSettings()
  const postgres = lastPostgres(settings)
  if (!postgres) return settings
  say(`using ${describeNeed(postgres)}, as the tests last did. PGTEST_POSTGRES chooses another server.`)
  return { ...settings, postgres }
}

/** With a session on the tests' server. */
export function withServer<T>(work: (server: Server, keeper?: KeeperLink) => Promise<T>): Promise<T> {
  return withLocation(settingsOfTests(), (location, keeper) =>
    Server.with(location, server => work(server, keeper)),
  )
}

/** Holds the process open until Ctrl-C or SIGTERM. */
export function untilInterrupted(): Promise<void> {
  return new Promise(resolve => {
    const keepAlive = setInterval(() => {}, 2 ** 30)
    const stop = (): void => {
      clearInterval(keepAlive)
      process.off('SIGINT', stop).off('SIGTERM', stop)
      resolve()
    }
    process.on('SIGINT', stop).on('SIGTERM', stop)
  })
}
