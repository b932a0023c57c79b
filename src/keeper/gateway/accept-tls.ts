import { generateKeyPair, randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls'
import { promisify } from 'node:util'
import type { HandshakeReader } from './handshake-reader.js'

/**
 * Does the server's side of a TLS handshake, taking the socket from `reader`. `direct` is for a client that began it
 * without asking. A client that fails in it could read no error of ours, so its socket is destroyed.
 */
export async function acceptTls(
  client: Socket,
  reader: HandshakeReader,
  { direct }: { direct: boolean },
): Promise<Socket> {
  const secureContext = await gatewayCertificate()
  // Only now, since a paused socket does not show that its client has left.
  reader.finish()
  if (!client.readable) throw new Error('the client has left')
  if (!direct) client.write('S')
  const secured = new TLSSocket(client, { isServer: true, secureContext, ALPNProtocols: ['postgresql'] })
  return new Promise((resolve, reject) => {
    const fail = (): void => {
      secured.destroy()
      reject(new Error('the TLS handshake failed'))
    }
    secured.on('error', fail).on('end', fail).on('close', fail)
    secured.once('secure', () => resolve(secured.off('end', fail)))
  })
}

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
function gatewayCertificate(): Promise<SecureContext> {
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
