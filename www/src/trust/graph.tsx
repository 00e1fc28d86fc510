// The web of trust as a picture: founders on top, and each further step from them a row below.

import type { Member } from 'nocturne-mesh'
import { count } from '../format.js'
import { Dot } from '../parts/dot.js'

/** More would not fit. The list has them all. */
const IN_A_ROW = 7
const [COLUMN, ROW] = [104, 104]

export function nameOf(member: Member): string {
  return member.label ?? 'Not yet connected'
}

export function TrustGraph({ members, own }: { members: Member[]; own: string }) {
  const rows = inRows(members, own)
  const places = new Map(
    rows.flatMap((row, level) =>
      row.map((member, column) => [
        member.operatorId,
        { member, x: (column - (row.length - 1) / 2) * COLUMN, y: level * ROW },
      ]),
    ),
  )
  const width = Math.max(4, ...rows.map((row) => row.length)) * COLUMN
  const hidden = members.length - places.size

  return (
    <svg
      class="picture"
      viewBox={`${-width / 2} -28 ${width} ${rows.length * ROW - 16 + (hidden > 0 ? 20 : 0)}`}
      role="img"
      aria-label={`Who endorsed whom, among ${count(members.length, 'operator')}`}
    >
      {[...places.values()].flatMap(({ member, x, y }) =>
        member.endorsedBy.map((id) => {
          const from = places.get(id)
          const path = from && `M${from.x} ${from.y + 50} C${from.x} ${y - 28} ${x} ${from.y + 60} ${x} ${y - 14}`
          return path && <path key={id + member.operatorId} class={`wire ${member.status}`} d={path} />
        }),
      )}
      {[...places.values()].map(({ member, x, y }) => (
        <Dot
          key={member.operatorId}
          x={x}
          y={y}
          kind={member.status !== 'active' ? member.status : member.operatorId === own ? 'you' : 'member'}
          square={member.depth === 0}
          label={nameOf(member)}
          note={
            member.status !== 'active'
              ? member.status
              : member.depth === 0
                ? 'founder'
                : count(member.depth ?? 0, 'step')
          }
        />
      ))}
      {hidden > 0 && (
        <text class="note" y={rows.length * ROW - 30}>
          and {hidden} more
        </text>
      )}
    </svg>
  )
}

/** One's own line back to the founders is always among them, and each stands near its first endorser. */
function inRows(members: Member[], own: string): Member[][] {
  const line = new Set([own])
  for (const member of [...members].reverse())
    if (line.has(member.operatorId)) for (const id of member.endorsedBy) line.add(id)
  const rank = (member: Member) => (line.has(member.operatorId) ? 0 : member.status === 'active' ? 1 : 2)
  const offsets = new Map<string, number>()
  const offset = (member: Member) => offsets.get(member.endorsedBy[0] ?? '') ?? 0
  return [...new Set(members.map((member) => member.depth))].map((depth) => {
    const level = members.filter((member) => member.depth === depth).sort((a, b) => rank(a) - rank(b))
    const row = level.slice(0, IN_A_ROW).sort((a, b) => offset(a) - offset(b))
    for (const [column, member] of row.entries()) offsets.set(member.operatorId, column - row.length / 2)
    return row
  })
}
