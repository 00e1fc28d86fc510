import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { certificate } from '../support/certificate.js'
import { checkout, nocturned } from '../support/product.js'
import { freePort } from '../support/sites.js'
import { eventually, scenario } from '../support/world.js'

const NGINX = '/usr/sbin/nginx'

/** A client and a second server join through the first, and an entry gets from the one to the other. */
async function useMesh(world, server, env) {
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
  const { args, env } = await certificate(world, 'good')
  await useMesh(world, await world.server({ args }), env)
})

scenario("it works behind nginx, with the manual's configuration", async (world, t) => {
  if (!existsSync(NGINX) && process.env.CI !== 'true') return t.skip('nginx is missing')
  const { cert, key, env } = await certificate(world, 'good')
  const [front, port] = [await freePort(), await freePort()]
  const [, location] = readFileSync(join(checkout, 'docs/deployment.md'), 'utf8').match(/```nginx\n(.*?)```/s)
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((it) => `${it}_temp_path ${world.folder};`)
  const settings = `
    daemon off; master_process off; pid ${world.path('nginx.pid')}; events {}
    http {
      access_log off; ${scratch.join(' ')}
      server { listen 127.0.0.1:${front} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key}; ${location.replace('9090', port)} }
    }`
  world.spawn(NGINX, ['-e', 'stderr', '-c', world.file('nginx.conf', settings)])
  await eventually('nginx has started', () => existsSync(world.path('nginx.pid')))
  await useMesh(world, await world.server({ port, args: ['--public-url', `https://127.0.0.1:${front}`] }), env)
})

scenario('a wrong certificate is refused by name, by a client and by a server', async (world) => {
  const [wrong, other] = [await certificate(world, 'wrong', 'DNS:elsewhere.test'), await certificate(world, 'other')]
  const { link } = await (await world.server({ args: wrong.args })).invite()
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
