/** The one spelling that pg, postgres.js 4, libpq and Go's drivers all read alike. */
export const TRUST_A_CERTIFICATE =
  "Save the certificate of the server's authority, or its own if it is self-signed, and end the server's URL with " +
  '?sslmode=verify-full&sslrootcert=/path/to/ca.pem'

const UNTRUSTED = /self.signed certificate|unable to (verify the first|get local issuer) certificate/i
const OTHER_NAME = /does not match certificate's altnames/

/** What to do about a server's certificate that Node has refused, with this message. */
export function adviceOnCertificate(message: string): string | undefined {
  if (UNTRUSTED.test(message)) return TRUST_A_CERTIFICATE
  if (!OTHER_NAME.test(message)) return undefined
  return (
    'Connect by a name that the certificate has. If there is none, write sslmode=no-verify, and set ' +
    'PGTEST_GATEWAY=true so that the URL which tests get suits every client.'
  )
}
