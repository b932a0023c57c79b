import { createHash, randomBytes } from 'node:crypto'

/** A short hash of JSON values. */
export function digest(value: unknown, hexDigits = 24): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, hexDigits)
}

export function randomId(hexDigits = 16): string {
  return randomBytes(hexDigits / 2).toString('hex')
}
