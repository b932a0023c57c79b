import { generateKeyPair, randomBytes } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import { promisify } from 'node:util'

const YEAR_MS = 365 * 86_400_000

interface Forge {
  readonly md: { readonly sha256: { create(): unknown } }
  readonly pki: {
    publicKeyFromPem(pem: string): unknown
    privateKeyFromPem(pem: string): unknown
    certificateToPem(certificate: object): string
    createCertificate(): {
      publicKey: unknown
      serialNumber: string
      readonly validity: { notAfter: Date }
      setSubject(names: object[]): void
      setIssuer(names: object[]): void
      sign(key: unknown, digest: unknown): void
    }
  }
}

let context: Promise<SecureContext> | undefined

/** The gateway's self-signed certificate. It is made when a client first asks, and its key never leaves this process. */
export function gatewayCertificate(): Promise<SecureContext> {
  return (context ??= create())
}

async function create(): Promise<SecureContext> {
  const { publicKey, privateKey } = await promisify(generateKeyPair)('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  })
  const { md, pki } = require('node-forge') as Forge
  const certificate = pki.createCertificate()
  const names = [{ name: 'commonName', value: 'pgtest gateway' }]
  certificate.publicKey = pki.publicKeyFromPem(publicKey)
  // The first byte keeps the number positive, without which Go's clients cannot read the certificate.
  certificate.serialNumber = `01${randomBytes(15).toString('hex')}`
  certificate.validity.notAfter = new Date(Date.now() + YEAR_MS)
  certificate.setSubject(names)
  certificate.setIssuer(names)
  certificate.sign(pki.privateKeyFromPem(privateKey), md.sha256.create())
  return createSecureContext({ key: privateKey, cert: pki.certificateToPem(certificate) })
}
