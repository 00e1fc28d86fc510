// Hooks with which views load data, keep it up to date, and run what the user asks for.

import type { Mesh, MeshEvents } from 'nocturne-mesh'
import { useCallback, useEffect, useRef, useState } from 'preact/hooks'

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown))
}

/** Calls `load` at once and whenever it changes. The last value stays available while the next is loading. */
export function useLoaded<Value>(load: () => Promise<Value>) {
  const [state, setState] = useState<{ value?: Value; error?: Error }>({})
  // Loads are numbered, so that a slow one cannot replace the result of a later one.
  const latest = useRef({ started: 0, shown: 0 })
  const reload = useCallback(async () => {
    const loadNumber = ++latest.current.started
    const next = await load().then(
      (value) => ({ value, error: undefined }),
      (thrown) => ({ error: asError(thrown) }),
    )
    if (loadNumber < latest.current.shown) return
    latest.current.shown = loadNumber
    setState((state) => ({ ...state, ...next }))
  }, [load])
  useEffect(() => void reload(), [reload])
  return { ...state, reload }
}

/** Events that come within this time of each other cause one refresh. */
const REFRESH_DELAY_MS = 150

/**
 * Runs `refresh` soon after any of the events, and every `intervalMs` while the tab is visible, never twice at once.
 */
export function useRefresh(
  mesh: Mesh,
  refresh: () => Promise<void>,
  events: (keyof MeshEvents)[],
  intervalMs?: number,
) {
  const latestRefresh = useRef(refresh)
  latestRefresh.current = refresh
  // Callers pass a new array on every render, so the effect depends on its text.
  const names = events.join()
  useEffect(() => {
    let busy = false
    let isDue = false
    const run = async () => {
      isDue = true
      if (busy) return
      busy = true
      while (isDue) {
        await new Promise((resolve) => setTimeout(resolve, REFRESH_DELAY_MS))
        isDue = false
        await latestRefresh.current()
      }
      busy = false
    }
    const watched = names.split(',').filter(Boolean) as (keyof MeshEvents)[]
    for (const name of watched) mesh.on(name, run)
    const runIfVisible = () => {
      if (!document.hidden) void run()
    }
    const timer = intervalMs && setInterval(runIfVisible, intervalMs)
    return () => {
      for (const name of watched) mesh.off(name, run)
      clearInterval(timer)
    }
  }, [mesh, names, intervalMs])
}

/** Wraps the work of a button or a form. `run` does nothing while it is `busy`, and `error` is its last failure. */
export function useAction<Input extends unknown[]>(work: (...input: Input) => Promise<unknown>) {
  const [state, setState] = useState<{ busy: boolean; error?: Error }>({ busy: false })
  const running = useRef(false)
  const run = async (...input: Input) => {
    if (running.current) return
    running.current = true
    setState({ busy: true })
    const error = await work(...input).then(() => undefined, asError)
    running.current = false
    setState({ busy: false, error })
  }
  return { ...state, run }
}
