import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { gatewayCertificate } from './certificate.js'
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
