import type { Peer } from 'nocturne-mesh'
import { useCallback } from 'preact/hooks'
import { bytes, count, latency, sentence, shortId } from '../format.js'
import { useLoaded, useRefresh, useSession } from '../mesh.js'
import { Dot } from '../parts/dot.js'
import { Figure } from '../parts/figure.js'
import { Failure, Heading, NoMesh, Notice } from '../parts/notices.js'

const REFRESH_MS = 2000
/** More would not fit in the picture. The list has them all. */
const PEERS_DRAWN = 8

export function Network() {
  const { mesh, status } = useSession()
  const load = useCallback(
    async () => ({ peers: await mesh.peers(), storage: await navigator.storage?.estimate() }),
    [mesh],
  )
  const { value, error, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['peer:connected', 'peer:disconnected'], REFRESH_MS)
  const peers = value?.peers ?? []
  const { usage, quota } = value?.storage ?? {}
  const fastest = Math.min(...peers.map((peer) => peer.latencyMs ?? Number.POSITIVE_INFINITY))

  return (
    <>
      <Heading title="Network">This browser is a node, online while one of its tabs is open</Heading>
      {!status.meshId && <NoMesh />}
      {status.problem && <Notice tone="warning">{sentence(status.problem.message)} It keeps trying.</Notice>}
      <Failure error={error} />
      <dl class="figures">
        <Figure
          name="Peers"
          value={`${peers.length}`}
          note={count(peers.filter((peer) => peer.server).length, 'server')}
        />
        <Figure name="Latency" value={latency(Number.isFinite(fastest) ? fastest : null)} note="to the nearest peer" />
        <Figure
          name="Outbox"
          value={`${status.outbox}`}
          note={status.outbox > 0 ? 'waiting for a server' : 'nothing is waiting'}
        />
        <Figure
          name="Storage"
          value={usage === undefined ? '–' : bytes(usage)}
          note={`${quota ? `of ${bytes(quota)}; ` : ''}${count(status.cached, 'lesson')} kept for offline`}
        />
      </dl>
      <div class="card">
        <Picture label={status.label} peers={peers.slice(0, PEERS_DRAWN)} />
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
              <span class="muted">{latency(peer.latencyMs)}</span>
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

function Picture({ label, peers }: { label: string; peers: Peer[] }) {
  const placed = peers.map((peer, place) => {
    const angle = (2 * Math.PI * place) / peers.length - 0.45
    return { peer, x: 150 * Math.cos(angle), y: 105 * Math.sin(angle) }
  })
  return (
    <svg
      class="picture"
      viewBox="-215 -140 430 300"
      role="img"
      aria-label={`This browser and ${count(peers.length, 'peer')}`}
    >
      <ellipse class="orbit" rx={150} ry={105} />
      {placed.map(({ peer, x, y }) => (
        <g key={peer.peerId}>
          <line class="wire" x2={x} y2={y} />
          <text class="note" x={x / 2} y={y / 2 - 8}>
            {latency(peer.latencyMs)}
          </text>
          <Dot
            x={x}
            y={y}
            kind="peer"
            square={peer.server}
            label={peer.label}
            note={peer.server ? 'server' : 'client'}
          />
        </g>
      ))}
      <Dot x={0} y={0} kind="you" square={false} label={label} note="this browser" />
    </svg>
  )
}
