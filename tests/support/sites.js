// HTTP servers on loopback: a folder of files, and a proxy that a test can watch and interfere with.

import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { extname, join } from 'node:path'

const TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.wasm': 'application/wasm' }

export async function listen(world, handler) {
  const server = createServer(handler)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  world.defer(() => server.close().closeAllConnections())
  return Object.assign(server, { url: `http://127.0.0.1:${server.address().port}` })
}

/** For a program that has to be told its port, or its address, before it starts. */
export async function freePort() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

export async function serveFolder(world, folder) {
  const server = await listen(world, ({ url }, response) => {
    const file = join(folder, url === '/' ? 'index.html' : url)
    if (!existsSync(file)) return response.writeHead(404).end()
    response.writeHead(200, { 'content-type': TYPES[extname(file)] }).end(readFileSync(file))
  })
  return server.url
}

/** A site with no bundler, set up as the manual says. Its page has `Mesh` as a global. */
export async function plainSite(world, name = 'plain') {
  const folder = world.path(`${name}-site`)
  mkdirSync(folder)
  await world.user('developer').json('worker', '--out', folder)
  const script = "import { Mesh } from '/nocturne-mesh.js'; window.Mesh = Mesh"
  writeFileSync(join(folder, 'index.html'), `<!doctype html><script type="module">${script}</script>`)
  return serveFolder(world, folder)
}

/** A server that browsers know only through a proxy. */
export async function proxiedServer(world) {
  const proxy = { offline: false, mute: false, rewrite: (_, body) => body, sockets: new Set(), dials: 0 }
  const front = await listen(world, async (request, response) => {
    if (proxy.offline) return request.destroy()
    const upstream = await fetch(direct + request.url, { headers: { 'accept-encoding': 'identity' } })
    const headers = [...upstream.headers].filter(([name]) => name !== 'content-length')
    response
      .writeHead(upstream.status, headers.flat())
      .end(proxy.rewrite(request.url, Buffer.from(await upstream.arrayBuffer())))
  })
  front.on('upgrade', (request, socket) => {
    if (proxy.offline) return socket.destroy()
    const upstream = connect(port, '127.0.0.1')
    upstream.write(
      `GET / HTTP/1.1\r\n${Object.entries(request.headers)
        .map((header) => `${header.join(': ')}\r\n`)
        .join('')}\r\n`,
    )
    proxy.dials++
    proxy.sockets.add(socket)
    const end = () => proxy.sockets.delete(socket.destroy()) && upstream.destroy()
    socket.on('error', end).on('end', end).on('close', end).pipe(upstream)
    upstream.on('error', end).on('close', end)
    upstream.on('data', (data) => proxy.mute || socket.write(data))
  })
  proxy.setOffline = (offline) => {
    proxy.offline = offline
    for (const socket of offline ? proxy.sockets : []) socket.destroy()
  }
  world.defer(() => proxy.setOffline(true))

  const port = await freePort()
  const direct = `http://127.0.0.1:${port}`
  const server = await world.server({ port, args: ['--public-url', front.url] })
  return { server, proxy }
}
