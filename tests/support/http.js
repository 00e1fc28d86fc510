// HTTP on loopback: reading a server's routes, and small servers of a test's own.

import { once } from 'node:events'
import { createServer } from 'node:http'

export async function fetchText(url) {
  const response = await fetch(url)
  return response.text()
}

export async function fetchJson(url) {
  const response = await fetch(url)
  return response.json()
}

/** Reads one of a server's Prometheus metrics. The name has no `nocturne_` in front. */
export async function readMetric(url, name) {
  const metrics = await fetchText(`${url}/metrics`)
  const [, value] = metrics.match(new RegExp(`^nocturne_${name} (\\d+)$`, 'm'))
  return Number(value)
}

/** Starts an HTTP server on a free port, which lasts as long as the world. It has a `url`. */
export async function startHttpServer(world, handler) {
  const server = createServer(handler)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  world.defer(() => server.close().closeAllConnections())
  return Object.assign(server, { url: `http://127.0.0.1:${server.address().port}` })
}

/** Finds a port for a program that has to be told its port, or its address, before it starts. */
export async function freePort() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}
