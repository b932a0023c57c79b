import { X509Certificate } from 'node:crypto'
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls'
import type { Address } from '../../../shared/config/address.js'
import { connect, disconnect, socketOf } from '../../../shared/server/connect.js'
import { OUR_APPLICATION } from '../../../shared/server/names.js'

/** Connects by TLS. Returns the fingerprint of the server's certificate, and its chain as PEM, up to the root. */
export async function readCertificate(address: Address): Promise<{ fingerprint: string; chain: string[] }> {
  const client = await connect(address, { application_name: OUR_APPLICATION })
  const certificate = (socketOf(client) as TLSSocket).getPeerCertificate(true)
  await disconnect(client)
  const chain = new Set<DetailedPeerCertificate>()
  // A root certificate is its own issuer.
  for (let link = certificate; link && !chain.has(link); link = link.issuerCertificate) chain.add(link)
  return {
    fingerprint: certificate.fingerprint256,
    chain: [...chain].map(({ raw }) => new X509Certificate(raw).toString()),
  }
}
