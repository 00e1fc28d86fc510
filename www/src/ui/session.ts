// Gives every view the open mesh and its status.

import type { Mesh, Status } from 'nocturne-mesh'
import { createContext } from 'preact'
import { useContext } from 'preact/hooks'

interface Session {
  mesh: Mesh
  status: Status
  refreshStatus(): Promise<void>
  /** Shows a message for a few seconds. */
  announce(message: string): void
}

export const SessionContext = createContext<Session | undefined>(undefined)

export function useSession(): Session {
  const session = useContext(SessionContext)
  if (!session) throw new Error('this view needs an open mesh')
  return session
}
