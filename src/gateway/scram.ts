import { createHash, createHmac, pbkdf2, randomBytes } from 'node:crypto'
import { promisify } from 'node:util'

const MOST_REMEMBERED = 100

/** Stretching a password takes milliseconds, and gives the same result at every login. */
const stretched = new Map<string, Buffer>()

/** The client's side of one SCRAM-SHA-256 exchange (RFC 7677), without channel binding. */
export class Scram {
  static readonly MECHANISM = 'SCRAM-SHA-256'
  readonly #password: string
  readonly #nonce = randomBytes(18).toString('base64')
  #serverSignature?: string

  constructor(password: string) {
    // The part of SASLprep that real passwords meet: spaces, invisible characters and compatibility forms.
    this.#password = password
      .replace(/\p{Zs}/gu, ' ')
      .replace(/\p{DI}/gu, '')
      .normalize('NFKC')
  }

  first(): Buffer {
    return Buffer.from(`n,,${this.#firstBare}`)
  }

  async answer(challenge: string): Promise<Buffer> {
    const [, nonce, salt = '', iterations] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? []
    if (!nonce?.startsWith(this.#nonce)) throw new Error("the server's SCRAM challenge is malformed")
    const key = await stretch(this.#password, salt, Number(iterations))
    const withoutProof = `c=biws,r=${nonce}`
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

  get #firstBare(): string {
    return `n=,r=${this.#nonce}`
  }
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
