import { once } from 'node:events'
import fs from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import type { Address } from '../../config/address.js'
import { randomId } from '../../support/ids.js'
import { Connection } from '../connection.js'
import { literal } from '../sql.js'
import { SERVER_ACCOUNT } from './directories.js'
import { LOG_FILE, Programs } from './programs.js'
import { breakSeal, seal } from './soundness.js'

const LOGIN_FILE = 'login.json'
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

const TUNING = `
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
fsync = off
synchronous_commit = off
full_page_writes = off
autovacuum = off
jit = off
max_connections = 300
max_prepared_transactions = 20
max_wal_size = 256MB
min_wal_size = 32MB
log_checkpoints = off
`

interface Login {
  readonly port: number
  readonly password: string
}

/** The PostgreSQL of one server directory. Only that directory's keeper uses it. */
export class Cluster {
  readonly #directory: string
  readonly #programs: Programs

  constructor(binDirectory: string, directory: string) {
    this.#directory = directory
    this.#programs = new Programs(binDirectory, directory)
  }

  /** Adopts the server if it still runs, starts it if its data is sound, and otherwise begins afresh. */
  async start(): Promise<Address> {
    const login = this.#readLogin()
    const running = login && fs.existsSync(this.#path('data/postmaster.pid')) && (await answers(login))
    if (running) return addressOf(login)
    fs.writeFileSync(this.#path(LOG_FILE), '', { mode: 0o600 })
    if (breakSeal(this.#directory) && login) {
      const address = await this.#launch(login).catch(() => undefined)
      if (address) return address
    }
    const password = randomId(48)
    await this.#initialise(password)
    const address = await this.#launch({ port: 0, password })
    // Stored again under the lower scram_iterations.
    await Connection.with(address, admin => admin.run(`ALTER ROLE postgres PASSWORD ${literal(password)}`))
    return address
  }

  /** Returns a last step, writing the data to disk, which need not keep the next keeper waiting. */
  async stop(): Promise<() => Promise<void>> {
    await this.#programs.run('pg_ctl', ['stop', '--mode=fast', '--wait', '--silent'])
    const markSynced = seal(this.#directory)
    return () => this.#programs.run('initdb', ['--sync-only'], SYNC_MS).then(markSynced)
  }

  async #initialise(password: string): Promise<void> {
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
        this.#giveToServer('data')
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
  async #launch({ port: lastPort, password }: Login): Promise<Address> {
    // Stretching protects weak passwords. Ours is random, and each new client would pay for it.
    const version = Number(fs.readFileSync(this.#path('data/PG_VERSION'), 'utf8'))
    const quickLogin = version >= 16 ? 'scram_iterations = 1\n' : ''
    for (let attempt = 1; ; attempt++) {
      const login = { password, port: await freePort(attempt === 1 ? lastPort : 0) }
      fs.writeFileSync(this.#path(LOGIN_FILE), JSON.stringify(login), { mode: 0o600 })
      // Writing this file also forgets any ALTER SYSTEM of an earlier run.
      this.#writeForServer('data/postgresql.auto.conf', `${TUNING}${quickLogin}port = ${login.port}\n`)
      try {
        await this.#programs.run('pg_ctl', ['start', '--wait', '--silent'])
      } catch (error) {
        if (attempt === PORT_ATTEMPTS) throw error
        continue
      }
      if (await answers(login)) return addressOf(login)
      await this.#programs.run('pg_ctl', ['stop', '--mode=immediate', '--wait', '--silent'])
      throw new Error(`PostgreSQL started, but refuses its own password. See ${this.#path(LOG_FILE)}.`)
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
    this.#giveToServer(file)
  }

  #giveToServer(file: string): void {
    if (SERVER_ACCOUNT) fs.lchownSync(this.#path(file), SERVER_ACCOUNT.uid, SERVER_ACCOUNT.gid)
  }

  #path(file: string): string {
    return join(this.#directory, file)
  }
}

function addressOf(login: Login): Address {
  return { ...login, host: '127.0.0.1', user: 'postgres', database: 'postgres', query: {}, driver: {} }
}

function answers(login: Login): Promise<boolean> {
  return Connection.with(addressOf(login), async () => true).catch(() => false)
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
