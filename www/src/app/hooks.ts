// The state that the shell keeps for all pages.

import type { Mesh, Status } from 'nocturne-mesh'
import { useCallback, useEffect, useState } from 'preact/hooks'
import { takeTicket } from '../join/ticket.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'

const STATUS_INTERVAL_MS = 2000
/** A node that takes this long to give its status is reported as not answering. */
const STALLED_MS = 6000

const TOAST_MS = 6000

/** Keeps the node's status up to date, and says whether the node has stopped answering. */
export function useStatus(mesh: Mesh, firstStatus: Status) {
  const [isStalled, setStalled] = useState(false)
  const loadStatus = useCallback(() => {
    const timer = setTimeout(() => setStalled(true), STALLED_MS)
    return mesh.status().finally(() => {
      clearTimeout(timer)
      setStalled(false)
    })
  }, [mesh])
  const { value: status = firstStatus, error, reload } = useLoaded(loadStatus)
  useRefresh(mesh, reload, ['peer:connected', 'peer:disconnected', 'entry', 'trust'], STATUS_INTERVAL_MS)
  return { status, error, reload, isStalled }
}

/** Returns the address's fragment, and how often it has changed since the page loaded. */
export function useRoute() {
  const [route, setRoute] = useState({ path: location.hash, changes: 0 })
  useEffect(() => {
    const onHashChange = () => {
      takeTicket()
      setRoute(({ changes }) => ({ path: location.hash, changes: changes + 1 }))
    }
    addEventListener('hashchange', onHashChange)
    return () => removeEventListener('hashchange', onHashChange)
  }, [])
  return route
}

/** Returns the message that is being shown, if any, and a function that shows one for a few seconds. */
export function useToast(): [string | undefined, (message: string) => void] {
  // The message is wrapped in an object, so that showing the same text again restarts the timer.
  const [toast, setToast] = useState<{ message: string }>()
  useEffect(() => {
    const timer = toast && setTimeout(() => setToast(undefined), TOAST_MS)
    return () => clearTimeout(timer)
  }, [toast])
  return [toast?.message, (message) => setToast({ message })]
}

/** Whether a newer version of the app has been installed since this tab opened. */
export function useNewVersion(mesh: Mesh): boolean {
  const [installed, setInstalled] = useState(false)
  useEffect(() => {
    navigator.serviceWorker?.ready.then((registration) => {
      const watch = () => {
        const worker = registration.installing ?? registration.waiting
        worker?.addEventListener('statechange', () => {
          if (worker.state === 'activated') setInstalled(true)
        })
      }
      watch()
      registration.addEventListener('updatefound', watch)
      // A server that has just come back may have been upgraded.
      mesh.on('peer:connected', () => registration.update().catch(() => {}))
    })
  }, [mesh])
  return installed
}
