// Draws this browser with its peers around it.

import type { Peer } from 'nocturne-mesh'
import { count, formatLatency } from '../ui/format.js'
import { GraphNode } from '../ui/graph-node.js'

export function PeerGraph({ label, peers }: { label: string; peers: Peer[] }) {
  const placed = peers.map((peer, index) => {
    const angle = (2 * Math.PI * index) / peers.length - 0.45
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
            {formatLatency(peer.latencyMs)}
          </text>
          <GraphNode
            x={x}
            y={y}
            kind="peer"
            square={peer.server}
            label={peer.label}
            note={peer.server ? 'server' : 'client'}
          />
        </g>
      ))}
      <GraphNode x={0} y={0} kind="you" square={false} label={label} note="this browser" />
    </svg>
  )
}
