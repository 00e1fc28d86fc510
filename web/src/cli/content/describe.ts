// Formats pinned content, and what this node offers to others, for people.

import type { Offered, Pin } from '../../api.generated.js'
import { count, describeSize, table } from '../format.js'

export function describePins(pins: Pin[]): string {
  const row = ({ cid, size, minPinners, listed }: Pin) => [
    cid,
    describeSize(size),
    minPinners === 0 ? 'kept for others' : `${count(minPinners, 'copy', 'copies')} wanted${listed ? ', listed' : ''}`,
  ]
  return pins.length === 0 ? 'Nothing is pinned.' : table(pins.map(row))
}

export function describeOffer({ storage, used, relay, mirror }: Offered): string {
  return table([
    ['Storage', `${storage === 0 ? 'none' : describeSize(storage)} offered; this node holds ${describeSize(used)}`],
    ['Relay', relay ? 'relaying' : 'not relaying now'],
    ['Mirror', storage > 0 ? 'every room' : mirror.join(', ') || 'no room'],
  ])
}
