// Finds whom a peer id belongs to. Labels come from the mesh's trust records, and never from the name that an agent
// gives itself in its profile.

import { createContext } from 'preact'
import { useCallback, useContext } from 'preact/hooks'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { useSession } from '../ui/session.js'

export interface Contact {
  peerId: string
  label: string
  /** It is `null` if the agent belongs to no member. */
  operatorId: string | null
  server: boolean
}

interface Directory {
  /** The agents of all present members, sorted by label. */
  contacts: Contact[]
  /** An unknown peer gets a stand-in label. */
  find(peerId: string): Contact
}

export const DirectoryContext = createContext<Directory | undefined>(undefined)

export function useDirectory(): Directory {
  const directory = useContext(DirectoryContext)
  if (!directory) throw new Error('this view needs the members of a mesh')
  return directory
}

export function useLoadedDirectory() {
  const { mesh } = useSession()
  const load = useCallback(async (): Promise<Directory> => {
    const [members, { policy }] = await Promise.all([mesh.members(), mesh.policy()])
    const contacts = members
      .flatMap(({ operatorId, agents }) => agents.map((agent) => ({ ...agent, operatorId })))
      .sort((a, b) => a.label.localeCompare(b.label))
    const byId = new Map(contacts.map((contact) => [contact.peerId, contact]))
    const label = policy.access === 'open' ? 'Guest' : 'Unknown'
    return { contacts, find: (peerId) => byId.get(peerId) ?? { peerId, label, operatorId: null, server: false } }
  }, [mesh])
  const loaded = useLoaded(load)
  useRefresh(mesh, loaded.reload, ['trust'])
  return loaded
}

export function isPeerId(text: string): boolean {
  return /^12D3KooW[1-9A-HJ-NP-Za-km-z]{44}$/.test(text)
}
