import { once } from 'node:events'
import fs from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Address } from '../../shared/config/address.js'
import { giveToServer } from '../../shared/embedded/account.js'
import {
  forgetDeadPostmaster,
  mayBeAlive,
  type Postmaster,
  readPostmaster,
} from '../../shared/embedded/postmaster.js'
import { breakSeal, seal, soundnessOf } from '../../shared/embedded/soundness.js'
import { Connection, sqlStateOf } from '../../shared/server/connection.js'
import { readJson, writeJson } from '../../shared/support/files.js'
import { randomId } from '../../shared/support/ids.js'
import { poll, sleep } from '../../shared/support/time.js'
import { findMissingFile, restoreFrom } from './damage.js'
import { LOG_FILE, Programs } from './programs.js'
import { type ServerSettings, serverConfig } from './server-config.js'
import { upgradePasswords } from './upgrade-passwords.js'

const LOGIN_FILE = 'login.json'
const FRESH_FOLDER = 'fresh'
const SLOTS_FOLDER = 'data/pg_replslot'
/** Another program took the port since we found it free, or the backends of a killed server have not yet ended. */
const PASSING = /could not create any TCP\/IP sockets|shared memory block .* is still in use/
/** The words, PostgreSQL's for the most part, for data that no later start could use as it is. */
const DAMAGE =
  /incompatible with server|could not locate a valid checkpoint|subdirectory .* is missing|not a (valid data|database cluster) directory|could not (open|access) (the server )?(configuration )?(file|directory) .*: No such file/i
const ATTEMPTS = 3
const RETRY_MS = 500
const LOCK_FILE_MS = 5
const SYNC_MS = 3000
const ANSWER_MS = 60_000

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
/** Most systems refuse some of those, and that refusal must not hide why initdb failed with the others. */
const UNKNOWN_LOCALE = /(invalid|unrecognized|illegal) .*locale/

/** How the server was last launched. An older release may have written no `settings` or `launchedAt`. */
interface Login {
  readonly port: number
  readonly password: string
  readonly settings?: ServerSettings
  readonly launchedAt?: number
}

/**
 * The PostgreSQL of one server directory. Only that directory's keeper uses it. The data may hold kept databases,
 * so it is removed only on proof both that its server is dead and that it is damaged beyond repair.
 */
export class Cluster {
  /** Whether the last start found that the server had been killed. Recovery empties unlogged tables. */
  recovered = false
  readonly #directory: string
  readonly #programs: Programs
  #postmaster?: Postmaster

  constructor(binDirectory: string, directory: string) {
    this.#directory = directory
    this.#programs = new Programs(binDirectory, directory)
  }

  /** Adopts the server if it still runs, and otherwise starts it. Other settings restart it, with its databases. */
  async start(settings: ServerSettings = {}): Promise<Address> {
    this.recovered = false
    const address = (await this.#adopt(settings)) ?? (await this.#startStopped(settings))
    this.#postmaster = readPostmaster(this.#directory)
    return address
  }

  /** Returns a last step, writing the data to disk, which need not keep the next keeper waiting. */
  async stop(): Promise<() => Promise<void>> {
    if (!mayBeAlive(readPostmaster(this.#directory))) return async () => {}
    await this.#programs.run('pg_ctl', ['stop', '--mode=fast', '--wait', '--silent'])
    this.#dropSlots()
    const markSynced = seal(this.#directory)
    return () => this.#programs.run('initdb', ['--sync-only'], { timeoutMs: SYNC_MS }).then(markSynced)
  }

  /** For a directory that has been deleted, and may be another keeper's by now: ends our server, and touches no file. */
  abandon(): void {
    const ours = this.#postmaster
    if (mayBeAlive(ours) && ours.pid !== readPostmaster(this.#directory)?.pid)
      process.kill(ours.pid, 'SIGQUIT')
  }

  /** Returns undefined only once no server is running. */
  async #adopt(settings: ServerSettings): Promise<Address | undefined> {
    const login = readJson<Login>(this.#path(LOGIN_FILE))
    if (login && readPostmaster(this.#directory)) {
      const refusal = await this.#awaitLogin(login)
      if (!refusal && isDeepStrictEqual(login.settings ?? {}, settings)) return addressOf(login)
    }
    await this.stop()
    return undefined
  }

  /** Tries until the server lets us in, has died, has refused the password or turns out to be damaged. Returns the refusal, if it did not. */
  async #awaitLogin(login: Login): Promise<unknown> {
    let refusal: unknown
    const isSettled = async (): Promise<boolean> => {
      refusal = await refusalOf(login)
      return (
        !refusal || isBadLogin(refusal) || isDamage(refusal) || !mayBeAlive(readPostmaster(this.#directory))
      )
    }
    if (await poll(ANSWER_MS, isSettled)) return refusal
    throw new Error(
      `The embedded server in ${this.#directory} is running, but does not let us in. ${messageOf(refusal)} ` +
        `Its files were left alone. Try again, or end its process, ${readPostmaster(this.#directory)?.pid}.`,
    )
  }

  async #startStopped(settings: ServerSettings): Promise<Address> {
    const login = readJson<Login>(this.#path(LOGIN_FILE))
    const soundness = soundnessOf(
      this.#directory,
      readPostmaster(this.#directory)?.startedAt ?? login?.launchedAt,
    )
    if (login && soundness !== 'damaged') {
      this.recovered = soundness === 'interrupted'
      try {
        return await this.#launchOrRepair({ ...login, settings })
      } catch (error) {
        if (codeOf(error) === 'INVALID_CONFIG') throw error
        if (!isDamage(error)) throw keptAfter(error, this.#directory)
      }
    }
    const password = randomId(48)
    await this.#initialise(password)
    return this.#launchOrBlameSettings({ port: 0, password, settings })
  }

  async #launchOrRepair(login: Login): Promise<Address> {
    try {
      return await this.#launchOrBlameSettings(login)
    } catch (error) {
      if (!isDamage(error)) throw error
    }
    // The failed launch may have stopped cleanly, and what is restored would then pass for a change to sealed files.
    breakSeal(this.#directory)
    try {
      await this.#initdb(FRESH_FOLDER, login.password)
      restoreFrom(this.#path(FRESH_FOLDER), this.#path('data'))
    } finally {
      fs.rmSync(this.#path(FRESH_FOLDER), { recursive: true, force: true, maxRetries: 5 })
    }
    return this.#launchOrBlameSettings(login)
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
    const postmaster = readPostmaster(this.#directory)
    if (mayBeAlive(postmaster))
      throw new Error(`Process ${postmaster.pid} is still using ${this.#directory}.`)
    // Without it, a later start knows that the data is only half made.
    fs.rmSync(this.#path(LOGIN_FILE), { force: true })
    await this.#initdb('data', password)
  }

  /** Makes a new cluster in a folder of the server directory, in place of what is there. */
  async #initdb(folder: string, password: string): Promise<void> {
    this.#writeForServer('password', password)
    const common = [
      `--pgdata=${this.#programs.pathTo(folder)}`,
      '--username=postgres',
      '--auth=scram-sha-256',
      '--encoding=UTF8',
      '--locale=C',
      '--no-sync',
    ]
    const failures: unknown[] = []
    try {
      for (const locale of LOCALES) {
        this.#programs.clearLog()
        fs.rmSync(this.#path(folder), { recursive: true, force: true, maxRetries: 5 })
        fs.mkdirSync(this.#path(folder), { mode: 0o700 })
        giveToServer(this.#path(folder))
        try {
          const pwfile = `--pwfile=${this.#programs.pathTo('password')}`
          return await this.#programs.run('initdb', [...common, ...locale, pwfile])
        } catch (error) {
          failures.push(error)
        }
      }
      throw failures.find(error => !UNKNOWN_LOCALE.test(messageOf(error))) ?? failures.at(-1)
    } finally {
      fs.rmSync(this.#path('password'), { force: true })
    }
  }

  /** Keeps the last port if it can, so that the printed URL of a kept database stays true. */
  async #launch({ port: lastPort, password, settings = {} }: Login): Promise<Address> {
    for (let attempt = 1; ; attempt++) {
      const port = await freePort(lastPort)
      const login: Login = { password, settings, port, launchedAt: Date.now() }
      writeJson(this.#path(LOGIN_FILE), login)
      breakSeal(this.#directory)
      forgetDeadPostmaster(this.#directory)
      // Writing this file also forgets any ALTER SYSTEM of an earlier run.
      this.#writeForServer('data/postgresql.auto.conf', serverConfig(settings, port))
      this.#dropSlots()
      this.#programs.clearLog()
      try {
        await this.#startPostmaster()
      } catch (error) {
        if (attempt === ATTEMPTS || !PASSING.test(this.#programs.complaints())) throw error
        await sleep(RETRY_MS)
        continue
      }
      const refusal = await refusalOf(login)
      if (!refusal) return addressOf(login)
      await this.stop()
      if (attempt === ATTEMPTS || isDamage(refusal))
        throw new Error(
          `PostgreSQL started, but we cannot use it. ${messageOf(refusal)} See ${this.#path(LOG_FILE)}.`,
          { cause: refusal },
        )
      if (isBadLogin(refusal)) await this.#restoreLogin(password)
    }
  }

  /** pg_ctl waits for the lock file to say "ready", but reads it only ten times a second. So we read it too. */
  async #startPostmaster(): Promise<void> {
    let isStarting = true
    const pgCtl = this.#programs.run('pg_ctl', ['start', '--wait', '--silent'])
    const watchLockFile = async (): Promise<void> => {
      while (isStarting && !readPostmaster(this.#directory)?.isReady) await sleep(LOCK_FILE_MS)
    }
    await Promise.race([pgCtl, watchLockFile()]).finally(() => (isStarting = false))
  }

  /** A test may have changed the superuser's password. */
  #restoreLogin(password: string): Promise<void> {
    const input = `ALTER ROLE postgres LOGIN PASSWORD '${password}' VALID UNTIL 'infinity'\n`
    return this.#programs.run('postgres', ['--single', 'postgres'], { input })
  }

  /** PostgreSQL would refuse to start with a test's replication slot, if the next run had a lower wal_level. */
  #dropSlots(): void {
    const folder = this.#path(SLOTS_FOLDER)
    for (const slot of fs.existsSync(folder) ? fs.readdirSync(folder) : []) {
      fs.rmSync(join(folder, slot), { recursive: true, force: true })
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

/** Logs in and readies the server. Returns why we cannot use it, such as a file of PostgreSQL's own that is missing. */
function refusalOf(login: Login): Promise<unknown> {
  const address = addressOf(login)
  return Connection.with(address, async admin => {
    const path = await findMissingFile(admin)
    if (path) throw new Error(`Could not open file "${path}": No such file.`)
    await upgradePasswords(admin, address)
  }).catch(error => error)
}

/** PostgreSQL gives the reason for some refusals only as their detail, on the driver's error behind ours. */
function isDamage(error: unknown): boolean {
  if (!error || codeOf(error) === 'INVALID_CONFIG') return false
  const { detail = '', cause } = error as { detail?: string; cause?: unknown }
  return DAMAGE.test(`${messageOf(error)} ${detail}`) || isDamage(cause)
}

/** Class 28 is PostgreSQL's own refusal of a user or a password. */
function isBadLogin(refusal: unknown): boolean {
  return sqlStateOf(refusal)?.startsWith('28') === true
}

function keptAfter(error: unknown, directory: string): PgtestError {
  const message = `${messageOf(error)}\nIts data was left alone. If this goes on, and you need no kept database, remove ${directory}.`
  return new PgtestError('EMBEDDED_SERVER_FAILED', message, error)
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
