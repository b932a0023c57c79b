// pg has its own SCRAM client, but that stretches the password again at every login. A login then takes about 3 ms more
// of processor time, which is as much as a whole reset.
import { createHash, createHmac, pbkdf2, randomBytes } from 'node:crypto'
import type { TLSSocket } from 'node:tls'
import { promisify } from 'node:util'
import { BOUND_SCRAM } from '../../shared/server/login-check.js'
import { saslprep } from '../../shared/server/scram-verifier.js'

const MOST_REMEMBERED = 100

/** Stretching a password takes milliseconds, and gives the same result at every login. */
const stretched = new Map<string, Buffer>()

/** The client's side of one SCRAM-SHA-256 exchange (RFC 7677). */
export class Scram {
  readonly #password: string
  readonly #boundTo?: TLSSocket
  readonly #nonce = randomBytes(18).toString('base64')
  #serverSignature?: string

  /** With `boundTo`, the proof holds only for that connection's certificate. */
  constructor(password: string, boundTo?: TLSSocket) {
    this.#password = saslprep(password)
    this.#boundTo = boundTo
  }

  get mechanism(): string {
    return this.#boundTo ? BOUND_SCRAM : 'SCRAM-SHA-256'
  }

  first(): Buffer {
    return Buffer.from(this.#header + this.#firstBare)
  }

  async answer(challenge: string): Promise<Buffer> {
    const [, nonce, salt = '', iterations] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? []
    if (!nonce?.startsWith(this.#nonce)) throw new Error("the server's SCRAM challenge is malformed")
    const key = await stretch(this.#password, salt, Number(iterations))
    const binding = Buffer.concat([
      Buffer.from(this.#header),
      ...(this.#boundTo ? [endPointOf(this.#boundTo)] : []),
    ])
    const withoutProof = `c=${binding.toString('base64')},r=${nonce}`
    const transcript = `${this.#firstBare},${challenge},${withoutProof}`
    const clientKey = hmac(key, 'Client Key')
    const signature = hmac(createHash('sha256').update(clientKey).digest(), transcript)
    const proof = Buffer.from(clientKey.map((byte, index) => byte ^ (signature[index] as number)))
    this.#serverSignature = hmac(hmac(key, 'Server Key'), transcript).toString('base64')
    return Buffer.from(`${withoutProof},p=${proof.toString('base64')}`)
  }

  verify(outcome: string): void {
    if (outcome !== `v=${this.#serverSignature}`) throw new Error("the server's SCRAM signature is wrong")
  }

  get #header(): string {
    return this.#boundTo ? 'p=tls-server-end-point,,' : 'n,,'
  }

  get #firstBare(): string {
    return `n=,r=${this.#nonce}`
  }
}

/** The server's certificate, hashed as it was for its signature, but by nothing weaker than SHA-256 (RFC 5929). */
function endPointOf(socket: TLSSocket): Buffer {
  const signatures: {
    signatureAlgorithmHashFromCertificate(der: Buffer): string
  } = require('pg/lib/crypto/cert-signatures.js')
  const { raw } = socket.getPeerCertificate()
  const algorithm = signatures.signatureAlgorithmHashFromCertificate(raw).replace(/^(MD5|SHA-1)$/, 'SHA-256')
  return createHash(algorithm).update(raw).digest()
}

async function stretch(password: string, salt: string, iterations: number): Promise<Buffer> {
  const id = `${iterations} ${salt} ${password}`
  const key =
    stretched.get(id) ??
    (await promisify(pbkdf2)(password, Buffer.from(salt, 'base64'), iterations, 32, 'sha256'))
  if (stretched.size >= MOST_REMEMBERED) stretched.clear()
  stretched.set(id, key)
  return key
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest()
}
