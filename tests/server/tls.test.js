// TLS, served by `nocturned` itself or by nginx in front of it.

import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { makeCertificate } from '../support/certificate.js'
import { freePort } from '../support/http.js'
import { codeBlocks, DOCS } from '../support/manual.js'
import { nocturned } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const NGINX = '/usr/sbin/nginx'

/** Asserts that a client and a second server can join through the server, and that an entry reaches the second. */
async function assertMeshWorks(world, server, env) {
  const ada = world.user('Ada')
  const { link } = await server.invite()
  assert.match(link, /^https:\/\/127.0.0.1:\d+\//)
  assert.equal((await ada.run(['join', link], { env })).stderr, '')
  assert.match((await ada.run(['contribute', '--domain', 'ops', 'Over wss'], { env })).stdout, /on 1 server/)
  await world.server({ name: 'second', args: ['--join', (await server.invite()).link], env })
  await eventually('it has spread', async () => (await world.user('second').json('export')).length === 1)

  const script = `fetch('${server.url}/').then((response) => response.text()).then(console.log)`
  assert.match((await world.run(process.execPath, ['-e', script], { env })).stdout, /<div id="app">/)
}

scenario('nocturned serves and dials wss', async (world) => {
  const { args, env } = await makeCertificate(world, 'good')
  await assertMeshWorks(world, await world.server({ args }), env)
})

scenario("it works behind nginx, with the manual's configuration", async (world, t) => {
  if (!existsSync(NGINX) && process.env.CI !== 'true') return t.skip('nginx is missing')
  const { cert, key, env } = await makeCertificate(world, 'good')
  const front = await freePort()
  const port = await freePort()
  const [location] = DOCS.flatMap((page) => codeBlocks(page, 'nginx'))
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${world.folder};`,
  )
  const settings = `
    daemon off; master_process off; pid ${world.path('nginx.pid')}; events {}
    http {
      access_log off; ${scratch.join(' ')}
      server { listen 127.0.0.1:${front} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key}; ${location.replace('9090', port)} }
    }`
  world.spawn(NGINX, ['-e', 'stderr', '-c', world.file('nginx.conf', settings)])
  await eventually('nginx has started', () => existsSync(world.path('nginx.pid')))
  await assertMeshWorks(world, await world.server({ port, args: ['--public-url', `https://127.0.0.1:${front}`] }), env)
})

scenario('a wrong certificate is refused by name, by a client and by a server', async (world) => {
  const wrong = await makeCertificate(world, 'wrong', 'DNS:elsewhere.test')
  const other = await makeCertificate(world, 'other')
  const server = await world.server({ args: wrong.args })
  const { link } = await server.invite()
  const second = ['--home', world.path('second'), '--port', '0']
  for (const [env, inNode, inRust] of [
    [other.env, /unable to verify.*certificate/, /invalid peer certificate: UnknownIssuer/],
    [wrong.env, /does not match certificate/, /certificate not valid for name/],
  ]) {
    assert.match((await world.user('Ada').run(['join', link], { env })).stderr, inNode)
    assert.match((await world.run(nocturned, [...second, '--join', link], { env })).stderr, inRust)
  }
  for (const [cert, key, cause] of [
    [wrong.cert, other.key, /does not go with the certificate/],
    [wrong.key, wrong.key, /has no certificate/],
    [wrong.cert, world.path('missing'), /could not read an unencrypted private key/],
  ]) {
    assert.match((await world.run(nocturned, [...second, '--tls-cert', cert, '--tls-key', key])).stderr, cause)
  }
})
