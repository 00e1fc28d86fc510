// Finds where the node can run: in a Service Worker, or else in this page.

import type { OpenOptions } from '../../sdk/options.js'
import type { HostHandle, Wake, WorkerModule } from '../../shared/browser-channel.js'
import { MeshError, messageOf } from '../../shared/errors.js'

export async function findHost(
  name: string,
  { worker = '/nocturne-worker.js', scope }: OpenOptions,
): Promise<HostHandle> {
  const script = new URL(worker, location.href)
  // The default scope has no page in it, which leaves the app free to have a Service Worker of its own.
  const registerWorker = () => register(script, new URL(scope ?? 'nocturne-mesh/', script)).catch(() => undefined)
  const registration = await registerWorker()
  if (registration) return serviceWorkerHost(name, registration, registerWorker)
  try {
    const { Host }: WorkerModule = await import(/* @vite-ignore */ /* webpackIgnore: true */ script.href)
    const host = new Host(name)
    // A page that is asleep would keep the node from the other tabs. It connects again when it wakes.
    addEventListener('pagehide', () => void host.stop())
    document.addEventListener('freeze', () => void host.stop())
    return host
  } catch (thrown) {
    const advice = "write it into your site's public folder with `nocturne-mesh worker --out FOLDER`"
    throw new MeshError('UNREACHABLE', `could not load ${script} (${messageOf(thrown)}); ${advice}`)
  }
}

function serviceWorkerHost(
  name: string,
  first: ServiceWorkerRegistration,
  registerAgain: () => Promise<ServiceWorkerRegistration | undefined>,
): HostHandle {
  let registration: ServiceWorkerRegistration | undefined = first
  let isRegistering = false
  let hasOtherLocks = false
  const wake = async () => {
    // A newer worker is not activated until the old one is idle, so from then on the old one is left alone.
    const worker = registration?.waiting ?? registration?.active
    if (worker && worker.state !== 'redundant') return worker.postMessage({ wake: name } satisfies Wake)
    // Clearing the site's data unregisters the worker. In Chromium an open page then keeps the locks of the old data.
    hasOtherLocks = true
    if (isRegistering) return
    isRegistering = true
    registration = await registerAgain()
    isRegistering = false
  }
  return {
    wake,
    stop: async () => {},
    get hasOtherLocks() {
      return hasOtherLocks
    },
  }
}

/**
 * Registers the worker and waits until it is active. Pages talk to the registration and not to their controller, since
 * after a hard reload they have none.
 */
async function register(script: URL, scope: URL): Promise<ServiceWorkerRegistration> {
  const known = await navigator.serviceWorker.getRegistration(scope)
  if (known?.active?.scriptURL === script.href) {
    // The update fails offline, and the installed worker is then used as it is.
    known.update().catch(() => {})
    return known
  }
  const registration = await navigator.serviceWorker.register(script, { type: 'module', scope: scope.href })
  while (!registration.active) {
    const starting = registration.installing ?? registration.waiting
    if (!starting) throw new Error('the Service Worker failed to install')
    await new Promise((resolve) => starting.addEventListener('statechange', resolve, { once: true }))
  }
  return registration
}
