// Turns operators' ids into names.

import { useCallback } from 'preact/hooks'
import { shortId } from '../../../web/src/shared/display.js'
import { useLoaded, useRefresh } from './hooks.js'
import { useSession } from './session.js'

export type NameOf = (operatorId: string) => string

/** Returns a function that gives an operator's label, or the start of its id while there is none. */
export function useNames(): NameOf {
  const { mesh } = useSession()
  const load = useCallback(async () => {
    const members = await mesh.members({ all: true })
    return new Map(members.map((member) => [member.operatorId, member.label]))
  }, [mesh])
  const { value: labels, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['trust'])
  return (id) => labels?.get(id) ?? shortId(id)
}
