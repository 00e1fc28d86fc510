import assert from 'node:assert/strict'

/** A certificate from an authority of its own. `env` makes both programs trust that. */
export async function certificate(world, name, subject = 'IP:127.0.0.1') {
  const [authority, authorityKey, cert, key] = ['ca', 'ca-key', 'cert', 'key'].map((it) =>
    world.path(`${name}-${it}.pem`),
  )
  const make = async (...args) => {
    const common = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1']
    assert.equal((await world.run('openssl', [...common, ...args])).code, 0)
  }
  await make('-subj', `/CN=${name} authority`, '-out', authority, '-keyout', authorityKey)
  const extensions = ['-addext', `subjectAltName=${subject}`, '-addext', 'basicConstraints=CA:FALSE']
  await make(
    '-subj',
    `/CN=${name}`,
    '-CA',
    authority,
    '-CAkey',
    authorityKey,
    ...extensions,
    '-out',
    cert,
    '-keyout',
    key,
  )
  return {
    authority,
    cert,
    key,
    args: ['--tls-cert', cert, '--tls-key', key],
    env: { NODE_EXTRA_CA_CERTS: authority, SSL_CERT_FILE: authority },
  }
}
