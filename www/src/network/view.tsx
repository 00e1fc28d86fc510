// The Network page: this node's peers, outbox and storage.

import { useCallback } from 'preact/hooks'
import { shortId } from '../../../web/src/shared/display.js'
import { Figure } from '../ui/figure.js'
import { asSentence, count, formatBytes, formatLatency } from '../ui/format.js'
import { useLoaded, useRefresh } from '../ui/hooks.js'
import { Heading } from '../ui/layout.js'
import { Failure, NoMeshNotice, Notice } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { PeerGraph } from './peer-graph.js'

const POLL_INTERVAL_MS = 2000
/** More would not fit in the picture. The list has them all. */
const PEERS_DRAWN = 8

export function NetworkView() {
  const { mesh, status } = useSession()
  const load = useCallback(
    async () => ({ peers: await mesh.peers(), storage: await navigator.storage?.estimate() }),
    [mesh],
  )
  const { value, error, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['peer:connected', 'peer:disconnected'], POLL_INTERVAL_MS)
  const peers = value?.peers ?? []
  const { usage, quota } = value?.storage ?? {}
  const fastest = Math.min(...peers.map((peer) => peer.latencyMs ?? Number.POSITIVE_INFINITY))

  return (
    <>
      <Heading title="Network">This browser is a node, online while one of its tabs is open</Heading>
      {!status.meshId && <NoMeshNotice />}
      {status.problem && <Notice tone="warning">{asSentence(status.problem.message)} It keeps trying.</Notice>}
      <Failure error={error} />
      <dl class="figures">
        <Figure
          name="Peers"
          value={`${peers.length}`}
          note={count(peers.filter((peer) => peer.server).length, 'server')}
        />
        <Figure
          name="Latency"
          value={formatLatency(Number.isFinite(fastest) ? fastest : null)}
          note="to the nearest peer"
        />
        <Figure
          name="Outbox"
          value={`${status.outbox}`}
          note={status.outbox > 0 ? 'waiting for a server' : 'nothing is waiting'}
        />
        <Figure
          name="Storage"
          value={usage === undefined ? '–' : formatBytes(usage)}
          note={`${quota ? `of ${formatBytes(quota)}; ` : ''}${count(status.cached, 'lesson')} kept for offline`}
        />
      </dl>
      <div class="card">
        <PeerGraph label={status.label} peers={peers.slice(0, PEERS_DRAWN)} />
      </div>
      {peers.length > 0 && (
        <ul class="card rows" aria-label="Peers">
          {peers.map((peer) => (
            <li key={peer.peerId}>
              <div>
                <strong>
                  <bdi>{peer.label}</bdi>
                </strong>{' '}
                <span class="badge">{peer.server ? 'server' : 'client'}</span>
                <code>{peer.addresses[0] ?? peer.peerId}</code>
              </div>
              <span class="muted">{formatLatency(peer.latencyMs)}</span>
            </li>
          ))}
        </ul>
      )}
      {status.meshId && (
        <p class="muted">
          Mesh <code>{shortId(status.meshId)}</code>
        </p>
      )}
    </>
  )
}
