// TLS certificates for tests, made with `openssl`.

import { outputOf } from './processes.js'

const NEW_CERTIFICATE = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1'.split(' ')

/**
 * Makes a certificate and an authority that has signed it, and returns their paths. `args` makes `nocturned` serve it,
 * and `env` makes both programs trust the authority.
 */
export async function makeCertificate(world, name, subject = 'IP:127.0.0.1') {
  const authority = world.path(`${name}-ca.pem`)
  const authorityKey = world.path(`${name}-ca-key.pem`)
  const cert = world.path(`${name}-cert.pem`)
  const key = world.path(`${name}-key.pem`)
  const openssl = async (...args) => outputOf(await world.run('openssl', [...NEW_CERTIFICATE, ...args]))

  await openssl('-subj', `/CN=${name} authority`, '-out', authority, '-keyout', authorityKey)
  const signer = ['-CA', authority, '-CAkey', authorityKey]
  const extensions = ['-addext', `subjectAltName=${subject}`, '-addext', 'basicConstraints=CA:FALSE']
  await openssl('-subj', `/CN=${name}`, ...signer, ...extensions, '-out', cert, '-keyout', key)
  return {
    authority,
    cert,
    key,
    args: ['--tls-cert', cert, '--tls-key', key],
    env: { NODE_EXTRA_CA_CERTS: authority, SSL_CERT_FILE: authority },
  }
}
