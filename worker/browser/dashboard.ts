// The dashboard's Service Worker: the node's host, and a cache of the app so that it opens offline.

import { WASM_URL } from './host.js'

export * from './service-worker.js'

declare const self: ServiceWorkerGlobalScope
/** The bundler fills these in with the app's files, and a hash of them all. */
declare const APP_FILES: string[]
declare const APP_HASH: string

if ('ServiceWorkerGlobalScope' in globalThis) {
  const { scope } = self.registration
  const prefix = `nocturne-mesh app in ${scope} `
  const cacheName = `${prefix}${APP_HASH} ${WASM_URL.pathname}`
  const urls = [...APP_FILES.map((file) => new URL(file, scope).href), WASM_URL.href]

  const fillCache = async () => (await caches.open(cacheName)).addAll(urls)
  const dropOlderCaches = async () => {
    const older = (await caches.keys()).filter((name) => name.startsWith(prefix) && name !== cacheName)
    await Promise.all([...older.map((name) => caches.delete(name)), self.clients.claim()])
  }
  self.addEventListener('install', (event) => event.waitUntil(fillCache()))
  self.addEventListener('activate', (event) => event.waitUntil(dropOlderCaches()))
  self.addEventListener('fetch', (event) => {
    const url = event.request.url.replace(/[?#].*/, '').replace(/\/$/, '/index.html')
    if (event.request.method !== 'GET' || !urls.includes(url)) return
    const cached = caches.match(url, { cacheName, ignoreVary: true })
    event.respondWith(cached.then((response) => response ?? fetch(event.request)))
  })
}
