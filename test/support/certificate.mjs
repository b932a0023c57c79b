import { execFileSync } from 'node:child_process'

/** Restarts a private server with a self-signed certificate for `localhost`, and returns that certificate's file. */
export function turnOnTls(server, digest = 'sha256') {
  const [key, cert] = ['key.pem', 'cert.pem'].map(name => server.write(name, ''))
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost']
  const request = [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    `-${digest}`,
    '-nodes',
    '-keyout',
    key,
    '-out',
    cert,
  ]
  execFileSync('openssl', [...request, ...subject], { stdio: 'ignore' })
  server.configure({ ssl: 'on', ssl_key_file: key, ssl_cert_file: cert })
  server.stop()
  server.start()
  return cert
}
