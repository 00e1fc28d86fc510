// Formats what the mesh knows as text for a model. A domain's name is someone's free text, so it is fenced too.

import type { Awareness } from '../api.generated.js'
import { shortId } from '../shared/display.js'
import { Fence, WARNING } from './fence.js'
import { excerpt, paragraphs } from './fitting.js'

const SNAPSHOT_BYTES = 24_000
const LIST_BYTES = 4000
const HOW_TO_GET_ALL = 'run `nocturne-mesh awareness --json`.'

export function renderAwareness({ snapshot, entries, domains, gaps, tasks, partial }: Awareness): string {
  const fence = new Fence()
  const list = (name: string, lines: string[]) =>
    lines.length > 0 && excerpt(fence, lines.join('\n'), { list: name }, LIST_BYTES, HOW_TO_GET_ALL)
  const open = tasks.filter((task) => task.state === 'open')
  const largestFirst = [...domains].sort((a, b) => b.count - a.count)
  return paragraphs([
    JSON.stringify({ entries, domains: domains.length, gaps: gaps.length, openTasks: open.length }),
    partial && 'Partial: no server answered, so this is only what this node has.',
    WARNING,
    list(
      'domains',
      largestFirst.map(({ domain, count }) => `${domain}: ${count}`),
    ),
    list('gaps', gaps),
    list(
      'open tasks',
      open.map(({ type, domain }) => (domain ? `${type} in ${domain}` : type)),
    ),
    open.length > 0 && 'To take a task, call mesh_compute.',
    snapshot
      ? excerpt(
          fence,
          JSON.stringify(snapshot.content),
          { snapshot_by: shortId(snapshot.operatorId), created: new Date(snapshot.createdAt).toJSON() },
          SNAPSHOT_BYTES,
          HOW_TO_GET_ALL,
        )
      : 'Nobody has written a snapshot yet. mesh_reflect does that.',
  ])
}
