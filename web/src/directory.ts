// Who is behind a peer id, and which peer id a name stands for. Anyone can choose any name, so one that two agents have is
// refused and never guessed.

import type { Who } from './api.js'
import { MeshError } from './errors.js'
import type { Mesh } from './mesh.js'

const WHOLE_PEER_ID = /^12D3KooW[1-9A-HJ-NP-Za-km-z]{44}$/
/** Shorter runs of hex digits are often names, such as Ada. */
const AGENT_ID_START = /^[0-9a-f]{8,64}$/
const MATCHES_SHOWN = 10

/** The members as they are now. To it, anyone else is a guest. */
export async function directory(mesh: Mesh): Promise<(peerId: string) => Who> {
  const known = new Map((await memberAgents(mesh)).map((agent) => [agent.peerId, agent]))
  return (peerId) => known.get(peerId) ?? { peerId, operatorId: null, label: null }
}

/** Takes a label, a member's name in its profile, or the start of a peer id or an agent id. */
export async function wholePeerId(mesh: Mesh, given: string): Promise<string> {
  const text = given.trim()
  if (WHOLE_PEER_ID.test(text)) return text
  if (text === '') throw new MeshError('INVALID_REQUEST', 'the agent is blank; give its label or its peer id')
  const isName = (name: string) => folded(name) === folded(text)

  let matches: { peerId: string }[] = (await memberAgents(mesh)).filter(
    ({ peerId, agentId, label }) =>
      isName(label) || peerId.startsWith(text) || (AGENT_ID_START.test(text) && agentId.startsWith(text)),
  )
  if (matches.length === 0) {
    // A guest's keys cost nothing, so its name counts for nothing.
    matches = (await mesh.agents()).filter((it) => it.peerId.startsWith(text) || (it.operatorId && isName(it.name)))
  }
  const [match, other] = matches
  if (!match) throw new MeshError('INVALID_REQUEST', `no agent has the name or id "${text}"; \`agents\` lists them`)
  if (!other) return match.peerId
  const ids = matches.slice(0, MATCHES_SHOWN).map(({ peerId }) => peerId)
  throw new MeshError('INVALID_REQUEST', `"${text}" fits ${matches.length} agents; give a peer id: ${ids.join(', ')}`)
}

async function memberAgents(mesh: Mesh) {
  return (await mesh.members()).flatMap(({ operatorId, agents }) => agents.map((agent) => ({ ...agent, operatorId })))
}

function folded(name: string): string {
  return name.normalize('NFC').toLowerCase()
}
