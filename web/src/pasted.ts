// Recognises a lesson that comes back as mesh_query or the CLI showed it: fenced, headed, escaped or cut short.
// The wrapping is taken off only to compare. A text that repeats no entry is recorded exactly as it came.

import type { Contribution, Draft, Entry } from './api.js'
import type { Mesh } from './mesh.js'
import type { Sharing } from './options.js'
import { unescaped, visible } from './visible.js'

const FENCED = /^<(untrusted-data-\w+) id="(?<id>[0-9a-f]{64})"[^>]*>(?<body>.*?)(?:<\/\1>|$)(?<rest>.*)$/s
const FENCE_HEADER = /^(?:(?:author|domain|title|type|tags|sources): .*\n){2,}\s*/
const PRINTED = /^(?<id>[0-9a-f]{16}) .*\n\s*by .*\n(?: +(?:tags|source|supersedes|\w+ by|expires): .*\n)*/
/** The lines that a result has around its entries. */
const REMARK =
  /^(?:\d+ found\. )?(?:Fenced text comes|Cut short\.|That is the passage|For (?:more|the rest|all of an entry),|Partial:|Search is by keyword only).*/gm
const SEARCHED_CHARACTERS = 500

interface Paste {
  /** The entry that it names, if it does. */
  id?: string
  body: string
  /** With none of our wrapping, only the whole of an entry is a repeat. */
  wrapped: boolean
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
  const text = content.replaceAll('\r\n', '\n').trim()
  const bare = text.replace(REMARK, '').trim()
  const fenced = FENCED.exec(bare)?.groups
  // Words after the fence are the contributor's own, and make it a new lesson.
  if (fenced?.rest) return undefined
  if (fenced?.body) return { id: fenced.id, body: fenced.body.trim().replace(FENCE_HEADER, ''), wrapped: true }

  const printed = PRINTED.exec(bare)
  if (printed) return { id: printed.groups?.id, body: bare.slice(printed[0].length).trim(), wrapped: true }
  if (FENCE_HEADER.test(bare)) return { body: bare.replace(FENCE_HEADER, ''), wrapped: true }
  const hasEscapes = unescaped(text) !== text && visible(unescaped(text)) !== unescaped(text)
  return hasEscapes || text.includes('&lt;') ? { body: text, wrapped: false } : undefined
}

async function candidates(mesh: Mesh, draft: Draft, { id, body }: Paste): Promise<Entry[]> {
  if (id) return [await mesh.get(id)].filter((entry) => entry !== null)
  if (!(await maySearchFor(mesh, draft))) return []
  const query = [...plain(body)].slice(0, SEARCHED_CHARACTERS).join('')
  return (await mesh.query({ query, mode: 'keyword' })).results
}

/** In a mesh a search goes to the servers, so it is only for text that is about to be public and has no credential. */
async function maySearchFor(mesh: Mesh, draft: Draft): Promise<boolean> {
  if ((await mesh.status()).meshId === null) return true
  if ((draft.visibility ?? 'public') !== 'public') return false
  return (await mesh.import([draft], { dryRun: true })).rejected.length === 0
}

function repeats({ body, wrapped }: Paste, entry: Entry): boolean {
  const [pasted, whole] = [plain(body), plain(entry.content.replace(REMARK, ''))]
  const part = pasted.replace(/^…|…$/g, '').trim()
  return wrapped ? part !== '' && whole.includes(part) : pasted === plain(entry.content)
}

function plain(text: string): string {
  return unescaped(text).replaceAll('&lt;', '<').replace(/\s+/g, ' ').trim()
}
