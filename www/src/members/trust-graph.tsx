// Draws who endorsed whom, with the founders on top and a row for each further step from them.

import type { Member } from 'nocturne-mesh'
import { count } from '../ui/format.js'
import { GraphNode } from '../ui/graph-node.js'

/** More would not fit. The list below the picture has them all. */
const MAX_PER_ROW = 7
const COLUMN_WIDTH = 104
const ROW_HEIGHT = 104

export function nameOf(member: Member): string {
  return member.label ?? 'Not yet connected'
}

export function TrustGraph({ members, ownId }: { members: Member[]; ownId: string }) {
  const rows = layOutRows(members, ownId)
  const positions = new Map(
    rows.flatMap((row, level) =>
      row.map((member, column) => [
        member.operatorId,
        { member, x: (column - (row.length - 1) / 2) * COLUMN_WIDTH, y: level * ROW_HEIGHT },
      ]),
    ),
  )
  const width = Math.max(4, ...rows.map((row) => row.length)) * COLUMN_WIDTH
  const hidden = members.length - positions.size

  return (
    <svg
      class="picture"
      viewBox={`${-width / 2} -28 ${width} ${rows.length * ROW_HEIGHT - 16 + (hidden > 0 ? 20 : 0)}`}
      role="img"
      aria-label={`Who endorsed whom, among ${count(members.length, 'operator')}`}
    >
      {[...positions.values()].flatMap(({ member, x, y }) =>
        member.endorsedBy.map((id) => {
          const from = positions.get(id)
          if (!from) return null
          const path = `M${from.x} ${from.y + 50} C${from.x} ${y - 28} ${x} ${from.y + 60} ${x} ${y - 14}`
          return <path key={id + member.operatorId} class={`wire ${member.status}`} d={path} />
        }),
      )}
      {[...positions.values()].map(({ member, x, y }) => (
        <GraphNode
          key={member.operatorId}
          x={x}
          y={y}
          kind={classOf(member, ownId)}
          square={member.depth === 0}
          label={nameOf(member)}
          note={noteOf(member)}
        />
      ))}
      {hidden > 0 && (
        <text class="note" y={rows.length * ROW_HEIGHT - 30}>
          and {hidden} more
        </text>
      )}
    </svg>
  )
}

function classOf(member: Member, ownId: string): string {
  if (member.status !== 'active') return member.status
  return member.operatorId === ownId ? 'you' : 'member'
}

function noteOf(member: Member): string {
  if (member.status !== 'active') return member.status
  return member.depth === 0 ? 'founder' : count(member.depth ?? 0, 'step')
}

/**
 * Chooses whom to draw, in a row for each depth. The members come sorted by depth. The user and those through whom the
 * user is trusted are chosen first, and each member is placed near its first endorser.
 */
function layOutRows(members: Member[], ownId: string): Member[][] {
  const ownChain = new Set([ownId])
  for (const member of [...members].reverse()) {
    if (!ownChain.has(member.operatorId)) continue
    for (const id of member.endorsedBy) ownChain.add(id)
  }
  const rank = (member: Member) => {
    if (ownChain.has(member.operatorId)) return 0
    return member.status === 'active' ? 1 : 2
  }
  const offsets = new Map<string, number>()
  const offset = (member: Member) => offsets.get(member.endorsedBy[0] ?? '') ?? 0
  return [...new Set(members.map((member) => member.depth))].map((depth) => {
    const level = members.filter((member) => member.depth === depth).sort((a, b) => rank(a) - rank(b))
    const row = level.slice(0, MAX_PER_ROW).sort((a, b) => offset(a) - offset(b))
    for (const [column, member] of row.entries()) offsets.set(member.operatorId, column - row.length / 2)
    return row
  })
}
