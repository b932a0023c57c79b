import type { Client } from 'pg'
import { type LoginMethod, methodsAllowedBy } from '../config/require-auth.js'

export const BOUND_SCRAM = 'SCRAM-SHA-256-PLUS'

/** Options of a URL, with libpq's meanings. */
export interface LoginDemands {
  readonly channel_binding?: string
  readonly require_auth?: string
}

/** Follows one login, and throws before a password is given, or a session taken, in a way that the URL forbids. */
export class LoginCheck {
  readonly #demands: LoginDemands
  #completed = false

  constructor(demands: LoginDemands) {
    this.#demands = demands
  }

  /** `mechanisms` are those that the server offers for SCRAM. */
  serverAsks(method: LoginMethod, mechanisms: readonly string[] = []): void {
    const { channel_binding: binding, require_auth: required } = this.#demands
    const does = method === 'none' ? 'lets us in without authentication' : `asks for ${method} authentication`
    if (required && !methodsAllowedBy(required)?.includes(method)) {
      throw new Error(`the URL has require_auth=${required}, but the server ${does}`)
    }
    if (binding === 'require' && !mechanisms.includes(BOUND_SCRAM)) {
      throw new Error(`the URL has channel_binding=require, but the server ${does}, with no channel binding`)
    }
    this.#completed = method !== 'scram-sha-256'
  }

  /** The server has sent its SCRAM signature, which the caller verifies. */
  scramEnded(): void {
    this.#completed = true
  }

  serverAccepts(): void {
    if (!this.#completed) this.serverAsks('none')
  }
}

/** Makes a client that has yet to connect honour the demands, which pg ignores. They are among a URL's `config`. */
export function checkingLogin(client: Client, config: object): Client {
  if (!('channel_binding' in config || 'require_auth' in config)) return client
  const check = new LoginCheck(config as LoginDemands)
  const { connection } = client
  const on = (event: string, step: (message: { mechanisms: string[] }) => void): void =>
    void connection.prependListener(event, message => {
      try {
        step(message)
      } catch (error) {
        connection.stream.destroy()
        connection.emit('error', error)
      }
    })
  on('authenticationCleartextPassword', () => check.serverAsks('password'))
  on('authenticationMD5Password', () => check.serverAsks('md5'))
  on('authenticationSASL', ({ mechanisms }) => check.serverAsks('scram-sha-256', mechanisms))
  on('authenticationSASLFinal', () => check.scramEnded())
  // Not at AuthenticationOk, which a server could leave out.
  on('readyForQuery', () => check.serverAccepts())
  return client
}
