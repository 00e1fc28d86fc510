// A reverse proxy between browsers and a server, through which a test watches and disturbs their traffic.

import { connect } from 'node:net'
import { freePort, startHttpServer } from './http.js'

class ReverseProxy {
  /** The WebSocket connections that are open. */
  sockets = new Set()
  /** How many WebSocket connections there have been. */
  dials = 0
  /** While this is set, what the server sends over WebSocket is lost. */
  dropsReplies = false
  /** Gives the body to send in place of an HTTP response's own. */
  rewrite = (_path, body) => body
  #isOffline = false
  #serverPort

  constructor(serverPort) {
    this.#serverPort = serverPort
  }

  /** Going offline cuts the open connections and refuses new ones. */
  setOffline(isOffline) {
    this.#isOffline = isOffline
    if (!isOffline) return
    for (const socket of this.sockets) socket.destroy()
  }

  async forwardRequest(request, response) {
    if (this.#isOffline) return request.destroy()
    const url = `http://127.0.0.1:${this.#serverPort}${request.url}`
    const upstream = await fetch(url, { headers: { 'accept-encoding': 'identity' } })
    const headers = [...upstream.headers].filter(([name]) => name !== 'content-length')
    const body = Buffer.from(await upstream.arrayBuffer())
    response.writeHead(upstream.status, headers.flat()).end(this.rewrite(request.url, body))
  }

  forwardWebSocket(request, socket) {
    if (this.#isOffline) return socket.destroy()
    const upstream = connect(this.#serverPort, '127.0.0.1')
    const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\r\n`)
    upstream.write(`GET / HTTP/1.1\r\n${headers.join('')}\r\n`)
    this.dials++
    this.sockets.add(socket)
    const close = () => {
      this.sockets.delete(socket)
      socket.destroy()
      upstream.destroy()
    }
    socket.on('error', close).on('end', close).on('close', close).pipe(upstream)
    upstream.on('error', close).on('close', close)
    upstream.on('data', (data) => {
      if (!this.dropsReplies) socket.write(data)
    })
  }
}

/** Starts a server whose public URL is that of a proxy. */
export async function proxiedServer(world) {
  const port = await freePort()
  const proxy = new ReverseProxy(port)
  const listener = await startHttpServer(world, (request, response) => proxy.forwardRequest(request, response))
  listener.on('upgrade', (request, socket) => proxy.forwardWebSocket(request, socket))
  world.defer(() => proxy.setOffline(true))
  const server = await world.server({ port, args: ['--public-url', listener.url] })
  return { server, proxy }
}
