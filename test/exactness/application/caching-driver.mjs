import { bind, dial, EXECUTE, message, parse, SYNC } from '../../support/wire.mjs'

const RESULT_CHANGED = '0A000'

/** As postgres.js does, it asks once for the columns of a named statement, and from then on only binds it. */
export class CachingDriver {
  #wire
  /** By their text. */
  #statements = new Map()
  #prepared = 0

  static async connect(config) {
    const driver = new CachingDriver()
    driver.#wire = await dial(config)
    await driver.#wire.logIn(config)
    return driver
  }

  /** Returns the rows under the names that it remembers, or `{ code }`. It prepares again once after 0A000. */
  async query(text, { inTransaction = false } = {}) {
    const attempt = async () => {
      if (inTransaction) await this.plainQuery('BEGIN')
      const result = await this.#execute(text)
      if (inTransaction) await this.plainQuery('COMMIT')
      return result
    }
    const result = await attempt()
    if (result.code !== RESULT_CHANGED) return result
    this.#statements.delete(text)
    return { ...(await attempt()), preparedAgain: true }
  }

  /** The same, with nothing remembered. */
  async plainQuery(text) {
    const answer = await this.#ask(message('Q', text))
    return failureIn(answer) ?? { names: namesIn(answer), rows: rowsIn(answer) }
  }

  get texts() {
    return [...this.#statements.keys()]
  }

  async end() {
    this.#wire.send(message('X'))
    await this.#wire.until()
  }

  async #execute(text) {
    if (!this.#statements.has(text)) {
      const name = `cached_${++this.#prepared}`
      const answer = await this.#ask(parse(name, text), message('D', `S${name}`), SYNC)
      if (failureIn(answer)) return failureIn(answer)
      this.#statements.set(text, { name, names: namesIn(answer) })
    }
    const { name, names } = this.#statements.get(text)
    const answer = await this.#ask(bind(name), EXECUTE, SYNC)
    return failureIn(answer) ?? { names, rows: rowsIn(answer) }
  }

  async #ask(...messages) {
    this.#wire.send(...messages)
    const answer = await this.#wire.until()
    if (answer.at(-1)?.type !== 'Z')
      throw new Error(`The application was cut off: ${failureIn(answer)?.code}`)
    return answer
  }
}

function failureIn(answer) {
  const error = answer.find(({ type }) => type === 'E')
  return error && { code: /\0C(\w{5})\0/.exec(error.body.toString())[1] }
}

function namesIn(answer) {
  const fields = answer.find(({ type }) => type === 'T')?.body.toString('latin1', 2) ?? ''
  return [...fields.matchAll(/([^\0]*)\0.{18}/gs)].map(([, name]) => name)
}

const rowsIn = answer => answer.filter(({ type }) => type === 'D').map(({ body }) => body.toString('latin1'))
