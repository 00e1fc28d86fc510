// How views reach the mesh, and keep what they show of it fresh.

import type { Mesh, MeshEvents, Status } from 'nocturne-mesh'
import { createContext } from 'preact'
import { useCallback, useContext, useEffect, useRef, useState } from 'preact/hooks'

export interface Session {
  mesh: Mesh
  status: Status
  refreshStatus(): Promise<void>
  /** Says briefly that something was done. */
  announce(message: string): void
}

export const SessionContext = createContext<Session | undefined>(undefined)

export function useSession(): Session {
  const session = useContext(SessionContext)
  if (!session) throw new Error('this view needs an open mesh')
  return session
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown))
}

/** Loads at once and whenever `load` changes. The last value stays while the next is on its way. */
export function useLoaded<Value>(load: () => Promise<Value>) {
  const [state, setState] = useState<{ value?: Value; error?: Error }>({})
  const latest = useRef({ started: 0, shown: 0 })
  const reload = useCallback(async () => {
    const turn = ++latest.current.started
    const next = await load().then(
      (value) => ({ value, error: undefined }),
      (thrown) => ({ error: asError(thrown) }),
    )
    if (turn < latest.current.shown) return
    latest.current.shown = turn
    setState((state) => ({ ...state, ...next }))
  }, [load])
  useEffect(() => void reload(), [reload])
  return { ...state, reload }
}

/** Runs `refresh` soon after any of the events, and every `intervalMs` while the tab is visible, never twice at once. */
export function useRefresh(
  mesh: Mesh,
  refresh: () => Promise<void>,
  events: (keyof MeshEvents)[],
  intervalMs?: number,
) {
  const current = useRef(refresh)
  current.current = refresh
  const names = events.join()
  useEffect(() => {
    let [busy, again] = [false, false]
    const run = async () => {
      again = true
      if (busy) return
      busy = true
      while (again) {
        await new Promise((resolve) => setTimeout(resolve, 150))
        again = false
        await current.current()
      }
      busy = false
    }
    const watched = names.split(',').filter(Boolean) as (keyof MeshEvents)[]
    for (const name of watched) mesh.on(name, run)
    const timer = intervalMs && setInterval(() => document.hidden || run(), intervalMs)
    return () => {
      for (const name of watched) mesh.off(name, run)
      clearInterval(timer)
    }
  }, [mesh, names, intervalMs])
}

/** For a button or a form: whether its work is running, and how that last failed. */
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
