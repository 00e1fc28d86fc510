import { useCallback } from 'preact/hooks'
import { shortId } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'

export type Name = (operatorId: string) => string

/** An operator's label, or the start of its id while there is none. */
export function useNames(): Name {
  const { mesh } = useSession()
  const load = async () => new Map((await mesh.members({ all: true })).map((it) => [it.operatorId, it.label]))
  const { value: labels, reload } = useLoaded(useCallback(load, [mesh]))
  useRefresh(mesh, reload, ['trust'])
  return (id) => labels?.get(id) ?? shortId(id)
}
