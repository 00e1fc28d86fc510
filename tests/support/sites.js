// Web sites on loopback, for tests that use the SDK in a browser.

import { existsSync, readFileSync } from 'node:fs'
import { extname, join } from 'node:path'
import { startHttpServer } from './http.js'

const CONTENT_TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.wasm': 'application/wasm' }

/** Serves a folder's files, and returns the URL. */
export async function serveFolder(world, folder) {
  const server = await startHttpServer(world, ({ url }, response) => {
    const file = join(folder, url === '/' ? 'index.html' : url)
    if (!existsSync(file)) return response.writeHead(404).end()
    response.writeHead(200, { 'content-type': CONTENT_TYPES[extname(file)] }).end(readFileSync(file))
  })
  return server.url
}

/** Serves a site with no bundler, set up as the manual says, and returns the URL. Its page has `Mesh` as a global. */
export async function plainSite(world, name = 'plain') {
  const script = "import { Mesh } from '/nocturne-mesh.js'; window.Mesh = Mesh"
  const folder = world.makeFolder(`${name}-site`, {
    'index.html': `<!doctype html><script type="module">${script}</script>`,
  })
  await world.user('developer').json('worker', '--out', folder)
  return serveFolder(world, folder)
}
