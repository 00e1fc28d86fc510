// Describes a claimed task to a model: what to do, how to hand it in, and the entries that it is about.

import type { Entry, Task } from '../api.generated.js'
import type { Mesh } from '../sdk/mesh.js'
import { renderAwareness } from './awareness.js'
import { Fence, WARNING } from './fence.js'
import { paragraphs } from './fitting.js'
import { EXCERPT_BYTES, renderListed } from './results.js'

/** The size that all the entries of a briefing share. */
const ENTRIES_BYTES = 32_000
const GAP_EXAMPLES = 5

export async function briefing(mesh: Mesh, task: Task): Promise<string> {
  const { id, type, domain, entryIds, expiresAt } = task
  const head = [JSON.stringify({ id, type, entryIds, expiresAt }), instructions(task), describeLease(task)]
  if (type === 'reflect') return paragraphs([...head, renderAwareness(await mesh.awareness())])

  const subjects = await readEntries(mesh, entryIds)
  const background = await backgroundOf(mesh, task, subjects).catch(() => [])
  const share = ENTRIES_BYTES / (subjects.length + background.length)
  const fence = new Fence()
  const render = (entry: Entry) => renderListed(fence, entry, Math.min(share, 2 * EXCERPT_BYTES))
  return paragraphs([
    ...head,
    WARNING,
    domain && fence.wrap(domain, { task: 'domain' }),
    ...subjects.map(render),
    subjects.length < entryIds.length && 'Some of the entries could not be read; try mesh_query with their ids.',
    background.length > 0 &&
      (type === 'verify' ? 'It is meant to sum up or replace these:' : 'The domain has these already:'),
    ...background.map(render),
  ])
}

function instructions({ id, type, entryIds }: Task): string {
  const handIn = (kind: string) =>
    `Then call mesh_contribute with task_id "${id}", type "${kind}" and the domain below. ` +
    "Another operator's vote accepts it."
  switch (type) {
    case 'synthesize':
      return `Write one lesson that sums up what the observations below have taught. ${handIn('synthesis')}`
    case 'consolidate':
      return (
        'The entries below overlap or disagree. Write one that can replace them all: keep what is right, and settle ' +
        `what conflicts. ${handIn('synthesis')}`
      )
    case 'fill_gap':
      return (
        'A search in the domain below found nothing. Write a lesson that it lacks, if you know one for sure. ' +
        handIn('observation')
      )
    case 'verify':
      return (
        'Check whether the first entry below is correct, by trying it or by its sources. Then call mesh_vote with ' +
        `entry_id "${entryIds[0]}", a vote of 1 or -1, and your reason. If you cannot tell, do not vote.`
      )
    case 'reflect':
      return (
        'Sum up what the mesh knows well, what it lacks and what should be done next, from the facts below and from ' +
        'mesh_query. Then call mesh_reflect with that as JSON.'
      )
  }
}

function describeLease({ expiresAt }: Task): string | null {
  return expiresAt === null ? null : `The task is yours until ${new Date(expiresAt).toJSON()}.`
}

/** Reads the entries that can be had. The lease is already taken, so a missing one must not fail the call. */
async function readEntries(mesh: Mesh, ids: string[]): Promise<Entry[]> {
  const entries = await Promise.all(ids.map((id) => mesh.get(id).catch(() => null)))
  return entries.filter((entry) => entry !== null)
}

/** Finds the entries that a result or a correction is to be judged against, or those that a gap's domain has. */
async function backgroundOf(mesh: Mesh, { type, domain }: Task, [subject]: Entry[]): Promise<Entry[]> {
  if (type === 'fill_gap' && domain) {
    const { results } = await mesh.query({ domain, limit: GAP_EXAMPLES })
    return results.filter((entry) => entry.visibility === 'public')
  }
  if (type !== 'verify' || !subject) return []
  const tasks = subject.taskId ? await mesh.tasks() : []
  const ids = tasks.find((task) => task.id === subject.taskId)?.entryIds
  return readEntries(mesh, ids ?? (subject.supersedes ? [subject.supersedes] : []))
}
