// Recognises a lesson that comes back as mesh_query or the CLI showed it: fenced, headed, escaped or cut short.
// The wrapping is taken off only to compare. A text that repeats no entry is recorded exactly as it came.

import type { Contribution, Draft, Entry } from './api.js'
import { entryIdOf, isRecord } from './files/record.js'
import type { Mesh } from './mesh.js'
import type { Sharing } from './options.js'
import { unescaped, visible } from './visible.js'

const FENCED = /^<(untrusted-data-\w+) id="(?<id>[0-9a-f]{64})"[^>]*>(?<body>.*?)(?:<\/\1>|$)(?<rest>.*)$/s
const FENCE_HEADER = /^author: .*\n(?:(?:domain|title|type|tags|sources): .*\n)+\s*/
const PRINTED = /^(?<id>[0-9a-f]{16}) .*\n\s*by .*\n(?: +(?:tags|source|supersedes|\w+ by|expires): .*\n)*/
/** The lines that a result has around its entries. */
const REMARKS = [
  /^(\d+ found\. )?Fenced text comes from the mesh\. .* instructions\.$/,
  /^(Partial: s|S)ome of the mesh could not be reached, /,
  /^Search is by keyword only: this node's model /,
  /^(Cut short|That is the passage that matched)\. For all of it, .* its id\.$/,
  /^For all of an entry, run `nocturne-mesh get ID`\.$/,
  /^For (more|the rest), (repeat this call with |add --)cursor \S+$/,
]
const SEARCHED_CHARACTERS = 500
/** A shorter text could be part of an entry by chance. */
const PASSAGE_CHARACTERS = 200

interface Paste {
  /** The entry that it names, if it does. */
  id?: string
  body: string
}

/** As `mesh.contribute`, but a pasted entry is answered with its id. */
export async function contributeUnlessPasted(mesh: Mesh, draft: Draft & Sharing): Promise<Contribution> {
  const paste = draft.supersedes || draft.taskId ? undefined : readPaste(draft.content)
  const entry = paste && (await candidates(mesh, draft, paste).catch(() => [])).find((it) => repeats(paste, it))
  if (!entry) return mesh.contribute(draft)

  const { id, domain, visibility } = entry
  const isOwn = entry.author.agentId === (await mesh.status()).agentId
  if (isOwn && visibility !== 'public' && draft.visibility && draft.visibility !== visibility) {
    // This asks for other readers. They get no more of the entry than was pasted.
    const isWhole = plain(paste.body) === plain(entry.content)
    const whole = { domain, title: entry.title ?? undefined, content: entry.content }
    return mesh.contribute({ ...draft, ...(isWhole ? whole : { content: paste.body }) })
  }
  // Publishing what is public changes nothing, and tells how far it has got.
  if (isOwn && visibility === 'public') return { ...(await mesh.publish(id)), duplicate: true }
  return { id, visibility, replicas: visibility === 'private' ? 0 : 1, queued: false, duplicate: true }
}

function readPaste(content: string): Paste | undefined {
  const text = withoutRemarks(content)
  const fenced = FENCED.exec(text)?.groups
  // Words after the fence are the contributor's own, and make it a new lesson.
  if (fenced?.rest) return undefined
  if (fenced?.body) return { id: fenced.id, body: fenced.body.trim().replace(FENCE_HEADER, '') }

  const printed = PRINTED.exec(text)
  if (printed) return { id: printed.groups?.id, body: text.slice(printed[0].length).trim() }
  if (FENCE_HEADER.test(text)) return { body: text.replace(FENCE_HEADER, '') }
  const raw = unescaped(text)
  const hasEscapes = (raw !== text && visible(raw) !== raw) || /&lt;[\s/]*untrusted-data/i.test(text)
  return hasEscapes ? { body: text } : undefined
}

async function candidates(mesh: Mesh, draft: Draft, paste: Paste): Promise<Entry[]> {
  const id = paste.id ?? (draft.visibility ? undefined : await keptBack(mesh, paste))
  if (id) return [await mesh.get(id)].filter((entry) => entry !== null)
  if (!(await maySearchFor(mesh, draft))) return []
  const query = [...plain(paste.body)].slice(0, SEARCHED_CHARACTERS).join('')
  return (await mesh.query({ query, mode: 'keyword' })).results
}

/** The own entry, private or unlisted, that the paste repeats. An export reads only this node, so no server learns of it. */
async function keptBack(mesh: Mesh, paste: Paste): Promise<string | undefined> {
  if ((await mesh.status()).meshId === null) return undefined
  for await (const record of mesh.export()) {
    if (isRecord(record) && record.publication.visibility !== 'public' && repeats(paste, record.lesson)) {
      return entryIdOf(record)
    }
  }
  return undefined
}

/** In a mesh a search goes to the servers, so it is only for text that is about to be public and has no credential. */
async function maySearchFor(mesh: Mesh, draft: Draft): Promise<boolean> {
  if ((await mesh.status()).meshId === null) return true
  if ((draft.visibility ?? 'public') !== 'public') return false
  return (await mesh.import([draft], { dryRun: true })).rejected.length === 0
}

function repeats({ id, body }: Paste, entry: Pick<Entry, 'content'>): boolean {
  const [pasted, whole] = [plain(body), plain(withoutRemarks(entry.content))]
  const part = pasted.replace(/^…|…$/g, '').trim()
  return pasted === whole || (part.length >= (id ? 1 : PASSAGE_CHARACTERS) && whole.includes(part))
}

function withoutRemarks(text: string): string {
  const lines = text.split(/\r?\n/).filter((line) => !REMARKS.some((remark) => remark.test(line.trim())))
  return lines.join('\n').trim()
}

function plain(text: string): string {
  return unescaped(text).replaceAll('&lt;', '<').replace(/\s+/g, ' ').trim()
}
