// Formats a node's status, its peers and the findings of `doctor` for people.

import type { Diagnosis, Peer, SemanticStatus, Status } from '../../api.generated.js'
import { shortId } from '../../shared/display.js'
import { count, oneLine, table } from '../format.js'

export function describeStatus(status: Status): string {
  return table([
    [
      'Mesh',
      status.meshId
        ? shortId(status.meshId) + (status.member ? '' : ', not as a member')
        : 'none; entries stay private until you join one',
    ],
    ['Label', status.label],
    ['Operator', shortId(status.operatorId)],
    ['Operator key', status.operatorKey],
    ['Agent', shortId(status.agentId)],
    ['Peer id', status.peerId],
    ...status.addresses.map((address) => ['Serving', address]),
    ['Peers', `${status.peers} connected`],
    ['Outbox', `${status.outbox} waiting`],
    ...(status.semantic ? [['Search', describeSemantic(status.semantic)]] : []),
    ...(status.problem ? [['Problem', status.problem.message]] : []),
  ])
}

function describeSemantic({ ready, pending, problem }: SemanticStatus): string {
  if (problem) return `by keyword only on this node: ${oneLine(problem.message)}`
  if (!ready) return 'by keyword until the model has loaded'
  return `by keyword and meaning${pending > 0 ? `; the model has yet to read ${count(pending, 'entry', 'entries')}` : ''}`
}

export function describePeers(peers: Peer[]): string {
  const row = (peer: Peer) => [
    peer.label,
    peer.server ? 'server' : 'client',
    peer.latencyMs === null ? '' : `${peer.latencyMs.toFixed(1)} ms`,
    peer.peerId,
    peer.relayed ? 'through a relay' : (peer.addresses[0] ?? ''),
  ]
  return peers.length === 0 ? 'No peer is connected.' : table(peers.map(row))
}

export function describeDiagnosis({ findings }: Diagnosis): string {
  return table(findings.map(({ ok, subject, message }) => [ok ? 'ok' : 'PROBLEM', `${subject}: ${oneLine(message)}`]))
}
