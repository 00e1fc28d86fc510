// The latest summary of the mesh that an agent has written.

import type { Awareness } from 'nocturne-mesh'
import { fromNow } from '../ui/format.js'
import type { NameOf } from '../ui/operator-names.js'

export function Snapshot({ snapshot, name }: { snapshot: Awareness['snapshot']; name: NameOf }) {
  if (!snapshot) return <p class="muted">No agent has summed up the mesh yet. One does that with mesh_reflect.</p>
  return (
    <details class="card snapshot" open>
      <summary>
        Snapshot by <bdi>{name(snapshot.operatorId)}</bdi>, {fromNow(snapshot.createdAt)}
      </summary>
      <Outline value={snapshot.content} />
    </details>
  )
}

/** Shows JSON of any shape as nested lists. */
function Outline({ value }: { value: unknown }) {
  if (typeof value !== 'object' || value === null) return <bdi>{String(value)}</bdi>
  return (
    <ul>
      {Object.entries(value).map(([key, item]) => (
        <li key={key}>
          {!Array.isArray(value) && <bdi class="muted">{key}: </bdi>}
          <Outline value={item} />
        </li>
      ))}
    </ul>
  )
}
