// One entry as a Markdown note, both ways. What `toMarkdown` writes, `readMarkdown` reads as the same entry.

import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { EntryType } from '../api.js'
import { type Fields, fieldOf, isBlank } from './fields.js'
import { type Note, splitFrontMatter, withFrontMatter } from './front-matter.js'
import { splitBody } from './markdown-body.js'
import { agentIdOf, isRecord, type SignedRecord } from './record.js'
import type { Sheet } from './sheet.js'
import { asKeyword, asText } from './values.js'

const TYPES: unknown[] = ['observation', 'synthesis', 'correction', 'prediction'] satisfies EntryType[]

/** `name` is the title of a note that has no other. */
export function readMarkdown(text: string, sheet: Sheet, name?: string): void {
  const note = splitFrontMatter(text.includes('\n') ? text : text.replaceAll('\r', '\n'))
  if ('fault' in note) sheet.reject(note.line, note.fault)
  else readNote(note, sheet, name)
}

function readNote(note: Note, sheet: Sheet, name: string | undefined): void {
  const { verbatim, signed, title: given, ...matter } = note.matter
  const stated = given === undefined || given === null ? undefined : asText(given)
  const { title = name, content } =
    verbatim === 'true' ? { title: stated, content: note.body.replace(/\n$/, '') } : splitBody(note.body, stated)

  const record = typeof signed === 'string' ? restore(signed, { ...matter, title }, content) : undefined
  if (record) {
    sheet.add(1, record)
    return
  }
  if (signed) sheet.notices.add('Edited since they were signed, and so read as your own', sheet.file)
  if (content && matter.content) sheet.notices.add('Ignored', '"content"')

  const fields = { ...withoutForeignType(matter, sheet), title }
  if (content) sheet.addTyped(1, { ...fields, content })
  // A note may say all in its description, or in its heading.
  else if (Object.keys(matter).some((key) => fieldOf(key) === 'content')) sheet.addTyped(1, fields)
  else if (title && title !== name) sheet.addTyped(1, { ...fields, content: title })
  else sheet.notices.add('Skipped as empty', sheet.file)
}

/** `agentId` is that of the one who exports. */
export function toMarkdown(record: SignedRecord, agentId: string): string {
  const { title = '', content, domain, type, task } = record.lesson
  const survives = (body: string, stated?: string) =>
    isDeepStrictEqual(splitBody(`${body}\n`, stated), { title, content })
  const headed = `# ${title}\n\n${content}`
  const isHeaded = survives(headed)
  const verbatim = !isHeaded && !survives(content, title)
  // Read back as a draft, any other would be a new entry, and another's words would be signed as one's own.
  const isPlain = agentIdOf(record) === agentId && domain && TYPES.includes(type) && !task
  const matter = {
    title: isHeaded ? undefined : title,
    ...frontMatter(record),
    verbatim: verbatim || undefined,
    signed: isPlain ? undefined : JSON.stringify({ ...record, lesson: { ...record.lesson, content: digest(content) } }),
  }
  return withFrontMatter(matter, `${verbatim ? '' : '\n'}${isHeaded ? headed : content}\n`)
}

/** Without the defaults. A public entry names no visibility, so that it can be imported outside a mesh too. */
function frontMatter({ lesson, publication: { visibility } }: SignedRecord): Fields {
  return {
    domain: lesson.domain,
    type: lesson.type === 'observation' ? undefined : lesson.type,
    tags: lesson.tags,
    sources: lesson.sources,
    confidence: lesson.confidence === 0.5 ? undefined : lesson.confidence,
    visibility: visibility === 'public' ? undefined : visibility,
    expires: lesson.expires_at && new Date(lesson.expires_at).toJSON(),
    supersedes: lesson.supersedes,
  }
}

/** The signed record, if the note still says what that does. */
function restore(signed: string, matter: Fields, content: string): SignedRecord | undefined {
  try {
    const record: unknown = JSON.parse(signed)
    if (!isRecord(record) || record.lesson.content !== digest(content)) return undefined
    const unedited = splitFrontMatter(withFrontMatter({ ...frontMatter(record), title: record.lesson.title ?? '' }, ''))
    return isDeepStrictEqual(unedited, { matter, body: '' })
      ? { ...record, lesson: { ...record.lesson, content } }
      : undefined
  } catch {
    return undefined
  }
}

/** Note-taking tools and site generators have types of their own, such as `post`. */
function withoutForeignType(matter: Fields, sheet: Sheet): Fields {
  const isForeign = ([name, value]: [string, unknown]) =>
    fieldOf(name) === 'type' && !isBlank(value) && !TYPES.includes(asKeyword(value))
  for (const [name] of Object.entries(matter).filter(isForeign)) sheet.notices.add('Ignored', JSON.stringify(name))
  return Object.fromEntries(Object.entries(matter).filter((field) => !isForeign(field)))
}

function digest(content: string): string {
  return `sha256:${createHash('sha256').update(content).digest('hex')}`
}
