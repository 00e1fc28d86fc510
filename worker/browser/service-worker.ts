// The worker file. As a Service Worker it hosts the node for every tab. A page that can have none imports it instead.

import type { Wake } from '../../web/src/shared/browser-channel.js'
import { Host } from './host.js'

export { Host, loadCore } from './host.js'

declare const self: ServiceWorkerGlobalScope

if ('ServiceWorkerGlobalScope' in globalThis) {
  const hosts = new Map<string, Host>()
  const versions = new BroadcastChannel(`nocturne-mesh versions in ${self.registration.scope}`)
  let standing: 'new' | 'current' | 'replaced' = 'current'

  // A new version takes over at once. The old one lets go of its nodes, in case the browser is slow to end it.
  const takeOver = () => {
    standing = 'current'
    versions.postMessage('taking over')
  }
  versions.onmessage = () => {
    if (standing === 'new') return
    standing = 'replaced'
    for (const host of hosts.values()) void host.stop()
  }
  self.addEventListener('install', () => {
    standing = 'new'
    void self.skipWaiting()
  })
  self.addEventListener('activate', takeOver)

  self.addEventListener('message', ({ data }: { data: Partial<Wake> | null }) => {
    if (standing === 'replaced' || typeof data?.wake !== 'string') return
    if (standing === 'new') takeOver()
    const host = hosts.get(data.wake) ?? new Host(data.wake)
    hosts.set(data.wake, host)
    host.wake()
  })
}
