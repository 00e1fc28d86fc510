// The entry point of `nocturne-worker.js`. As a Service Worker it hosts the node for every tab. A page that cannot have
// a Service Worker imports it instead, and runs the node itself.

import type { Wake } from '../../web/src/shared/browser-channel.js'
import { Host } from './host.js'

export { Host, loadCore } from './host.js'

declare const self: ServiceWorkerGlobalScope

if ('ServiceWorkerGlobalScope' in globalThis) {
  const hosts = new Map<string, Host>()
  const versions = new BroadcastChannel(`nocturne-mesh versions in ${self.registration.scope}`)
  let state: 'new' | 'current' | 'replaced' = 'current'

  // A new version takes over at once. The old one lets go of its nodes, in case the browser is slow to end it.
  const takeOver = () => {
    state = 'current'
    versions.postMessage('taking over')
  }
  versions.onmessage = () => {
    if (state === 'new') return
    state = 'replaced'
    for (const host of hosts.values()) void host.stop()
  }
  self.addEventListener('install', () => {
    state = 'new'
    void self.skipWaiting()
  })
  self.addEventListener('activate', takeOver)

  self.addEventListener('message', ({ data }: { data: Partial<Wake> | null }) => {
    if (state === 'replaced' || typeof data?.wake !== 'string') return
    if (state === 'new') takeOver()
    const host = hosts.get(data.wake) ?? new Host(data.wake)
    hosts.set(data.wake, host)
    host.wake()
  })
}
