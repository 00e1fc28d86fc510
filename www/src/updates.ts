import type { Mesh } from 'nocturne-mesh'
import { useEffect, useState } from 'preact/hooks'

/** Whether a newer version of the app has been installed since this tab opened. */
export function useNewVersion(mesh: Mesh): boolean {
  const [installed, setInstalled] = useState(false)
  useEffect(() => {
    navigator.serviceWorker?.ready.then((registration) => {
      const watch = () => {
        const worker = registration.installing ?? registration.waiting
        worker?.addEventListener('statechange', () => worker.state === 'activated' && setInstalled(true))
      }
      watch()
      registration.addEventListener('updatefound', watch)
      // A server that has just come back may have been upgraded.
      mesh.on('peer:connected', () => registration.update().catch(() => {}))
    })
  }, [mesh])
  return installed
}
