import { once } from 'node:events'
import fs from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { Address } from '../../config/address.js'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { randomId } from '../../support/ids.js'
import { Connection } from '../connection.js'
import { giveToServer } from './account.js'
import { LOG_FILE, Programs } from './programs.js'
import { type ServerSettings, serverConfig } from './server-config.js'
import { breakSeal, seal } from './soundness.js'
import { upgradePasswords } from './upgrade-passwords.js'

const LOGIN_FILE = 'login.json'
const PID_FILE = 'data/postmaster.pid'
const SLOTS_FOLDER = 'data/pg_replslot'
const PORT_TAKEN = /could not create any TCP\/IP sockets/
const SYNC_MS = 3000
const PORT_ATTEMPTS = 3

// Text sorts by code point everywhere, and letters beyond ASCII have a case. The first that works is used:
// the built-in provider needs version 17, and systems differ in their locales.
const BUILTIN = ['--locale-provider=builtin', '--builtin-locale=C.UTF-8']
const LOCALES = [
  [...BUILTIN, '--lc-ctype=C.UTF-8'],
  [...BUILTIN, '--lc-ctype=en_US.UTF-8'],
  BUILTIN,
  ['--lc-ctype=C.UTF-8'],
  ['--lc-ctype=en_US.UTF-8'],
  ['--lc-ctype=en-US'],
]

/** How the server was last launched. Version 0.1 ignores `settings`, and writes none. */
interface Login {
  readonly port: number
  readonly password: string
  readonly settings?: ServerSettings
}

/** The PostgreSQL of one server directory. Only that directory's keeper uses it. */
export class Cluster {
  readonly #directory: string
  readonly #programs: Programs

  constructor(binDirectory: string, directory: string) {
    this.#directory = directory
    this.#programs = new Programs(binDirectory, directory)
  }

  /**
   * Adopts the server if it still runs with these settings, starts it if its data is sound, and otherwise
   * begins afresh. A server that runs with other settings is restarted, and keeps its databases.
   */
  async start(settings: ServerSettings = {}): Promise<Address> {
    const address = (await this.#adopt(settings)) ?? (await this.#startStopped(settings))
    await upgradePasswords(address)
    return address
  }

  /** Returns a last step, writing the data to disk, which need not keep the next keeper waiting. */
  async stop(): Promise<() => Promise<void>> {
    if (!fs.existsSync(this.#path(PID_FILE))) return async () => {}
    await this.#programs.run('pg_ctl', ['stop', '--mode=fast', '--wait', '--silent'])
    // PostgreSQL would refuse to start with a test's replication slot, if the next run had a lower wal_level.
    for (const slot of fs.readdirSync(this.#path(SLOTS_FOLDER))) {
      fs.rmSync(join(this.#path(SLOTS_FOLDER), slot), { recursive: true, force: true })
    }
    const markSynced = seal(this.#directory)
    return () => this.#programs.run('initdb', ['--sync-only'], SYNC_MS).then(markSynced)
  }

  async #adopt(settings: ServerSettings): Promise<Address | undefined> {
    const login = this.#readLogin()
    if (!login || !fs.existsSync(this.#path(PID_FILE)) || (await refusalOf(login))) return undefined
    if (isDeepStrictEqual(login.settings ?? {}, settings)) return addressOf(login)
    await this.stop()
    return undefined
  }

  async #startStopped(settings: ServerSettings): Promise<Address> {
    const login = this.#readLogin()
    if (breakSeal(this.#directory) && login) {
      try {
        return await this.#launchOrBlameSettings({ ...login, settings })
      } catch (error) {
        if (codeOf(error) === 'INVALID_CONFIG') throw error
      }
    }
    const password = randomId(48)
    await this.#initialise(password)
    return this.#launchOrBlameSettings({ port: 0, password, settings })
  }

  /** If the server starts only without the user's settings, they are at fault, and the data must be kept. */
  async #launchOrBlameSettings(login: Login): Promise<Address> {
    try {
      return await this.#launch(login)
    } catch (error) {
      if (Object.keys(login.settings ?? {}).length === 0) throw error
      const complaints = this.#programs.complaints() || messageOf(error)
      await this.#launch({ ...login, settings: {} })
      const sync = await this.stop()
      await sync().catch(() => {})
      const message = `PostgreSQL does not start with PGTEST_SERVER_SETTINGS. Correct the setting that it names:\n${complaints}`
      throw new PgtestError('INVALID_CONFIG', message)
    }
  }

  async #initialise(password: string): Promise<void> {
    this.#programs.clearLog()
    this.#writeForServer('password', password)
    const common = [
      '--username=postgres',
      '--auth=scram-sha-256',
      '--encoding=UTF8',
      '--locale=C',
      '--no-sync',
    ]
    try {
      for (const locale of LOCALES) {
        fs.rmSync(this.#path('data'), { recursive: true, force: true, maxRetries: 5 })
        fs.mkdirSync(this.#path('data'), { mode: 0o700 })
        giveToServer(this.#path('data'))
        try {
          const pwfile = `--pwfile=${this.#programs.pathTo('password')}`
          return await this.#programs.run('initdb', [...common, ...locale, pwfile])
        } catch (error) {
          if (locale === LOCALES.at(-1)) throw error
        }
      }
    } finally {
      fs.rmSync(this.#path('password'), { force: true })
    }
  }

  /** Keeps the last port if it can, so that the printed URL of a kept database stays true. */
  async #launch({ port: lastPort, password, settings = {} }: Login): Promise<Address> {
    for (let attempt = 1; ; attempt++) {
      const login = { password, settings, port: await freePort(attempt === 1 ? lastPort : 0) }
      fs.writeFileSync(this.#path(LOGIN_FILE), JSON.stringify(login), { mode: 0o600 })
      // Writing this file also forgets any ALTER SYSTEM of an earlier run.
      this.#writeForServer('data/postgresql.auto.conf', serverConfig(settings, login.port))
      this.#programs.clearLog()
      try {
        await this.#programs.run('pg_ctl', ['start', '--wait', '--silent'])
      } catch (error) {
        // Another program may have taken the port since we found it free.
        if (attempt < PORT_ATTEMPTS && PORT_TAKEN.test(this.#programs.complaints())) continue
        throw error
      }
      const refusal = await refusalOf(login)
      if (refusal === undefined) return addressOf(login)
      await this.#programs.run('pg_ctl', ['stop', '--mode=fast', '--wait', '--silent'])
      throw new Error(`PostgreSQL started, but we cannot log in (${refusal}). See ${this.#path(LOG_FILE)}.`)
    }
  }

  #readLogin(): Login | undefined {
    try {
      return JSON.parse(fs.readFileSync(this.#path(LOGIN_FILE), 'utf8'))
    } catch {
      return undefined
    }
  }

  #writeForServer(file: string, text: string): void {
    fs.rmSync(this.#path(file), { force: true })
    fs.writeFileSync(this.#path(file), text, { mode: 0o600, flag: 'wx' })
    giveToServer(this.#path(file))
  }

  #path(file: string): string {
    return join(this.#directory, file)
  }
}

function addressOf({ port, password }: Login): Address {
  return { port, password, host: '127.0.0.1', user: 'postgres', database: 'postgres', query: {}, driver: {} }
}

/** Why we cannot log in to the server, or `undefined` if we can. */
function refusalOf(login: Login): Promise<string | undefined> {
  return Connection.with(addressOf(login), async () => undefined).catch(messageOf)
}

async function freePort(preferred: number): Promise<number> {
  const probe = createServer().listen(preferred, '127.0.0.1')
  try {
    await once(probe, 'listening')
    return (probe.address() as AddressInfo).port
  } catch (error) {
    if (preferred === 0) throw error
    return await freePort(0)
  } finally {
    await new Promise(closed => probe.close(closed))
  }
}
