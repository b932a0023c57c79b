import { type Address, tlsOptionsOf } from '../../shared/config/address.js'
import { loadPg } from './load-pg.js'

/**
 * The server's address as plain data, for the keeper. TLS options may hold a function or a context, which cannot
 * be sent. They are then tried here, on one connection, and the keeper accepts only the certificate that they did.
 */
export async function sendableAddress(address: Address): Promise<Address> {
  const options = tlsOptionsOf(address)
  if (typeof options !== 'object') return address
  const { checkServerIdentity, secureContext, ...ssl } = options
  if (!checkServerIdentity && !secureContext) return { ...address, driver: { ...address.driver, ssl } }
  const { fingerprint, chain } = await loadPg().readCertificate(address)
  const driver = { ...address.driver, ssl: secureContext ? { ...ssl, ca: chain } : ssl }
  return { ...address, driver, acceptedCertificate: fingerprint }
}
