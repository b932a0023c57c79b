import { readSettings } from '../config/settings.js'
import { Locator } from '../server/locator.js'
import { type Location, Server } from '../server/server.js'

export interface Verb {
  readonly usage: string
  readonly summary: string
  /** By flag, what it does. */
  readonly flags?: Readonly<Record<string, string>>
  /** Whether the words after its flags are a command. */
  readonly takesCommand?: boolean
  /** How many other arguments it takes, which may come before or after its flags. Default: none. */
  readonly operands?: { readonly least: number; readonly most: number }
  /** `words` are its command or its operands. Returns the exit status. */
  run(flags: ReadonlySet<string>, words: readonly string[]): Promise<number>
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`)
}

/** With the server that the environment chooses. The embedded one is started if need be. */
export async function withLocation<T>(work: (location: Location) => Promise<T>): Promise<T> {
  const locator = new Locator(readSettings().server)
  try {
    return await work(await locator.locate())
  } finally {
    locator.letGo()
  }
}

export function withServer<T>(work: (server: Server) => Promise<T>): Promise<T> {
  return withLocation(location => Server.with(location, work))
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
