import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { ROOT } from '../../support/processes.mjs'

/** As a server does, it answers a request as soon as it has begun the work. A statement may fail, as a test's may. */
const PROGRAM = `
  const client = new (require('pg').Client)(process.argv[1])
  let writing = client.on('error', () => {}).connect()
  const run = async statements => {
    for (const sql of statements) await client.query(sql).catch(error => error.severity === 'ERROR' || Promise.reject(error))
  }
  process.on('disconnect', () => client.end()).on('message', ({ start }) => {
    if (!start) return writing.then(() => process.send({}), ({ message }) => process.send({ message }))
    writing = run(start)
    writing.catch(() => {})
    process.send({})
  })`

/** A part of the application that runs in a process of its own, which the keeper cannot ask for a turn. */
export class OtherProcess {
  #child

  constructor(url) {
    const stdio = ['ignore', 'inherit', 'inherit', 'ipc']
    this.#child = spawn(process.execPath, ['-e', PROGRAM, url], { cwd: ROOT, stdio })
  }

  /** Resolves when it has begun a chain of these statements. */
  start(statements) {
    return this.#ask({ start: statements })
  }

  /** Resolves when it has connected, and finished any chain. */
  finish() {
    return this.#ask({})
  }

  async end() {
    this.#child.disconnect()
    await once(this.#child, 'exit')
  }

  async #ask(request) {
    this.#child.send(request)
    const [{ message }] = await once(this.#child, 'message')
    if (message) throw new Error(`The application was cut off: ${message}`)
  }
}
