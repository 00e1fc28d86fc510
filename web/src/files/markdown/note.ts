// Converts between an entry and a Markdown note. What `toMarkdown` writes, `readMarkdown` reads as the same entry.

import { createHash } from 'node:crypto'
import { basename, extname } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { ExportedEntry } from '../../api.generated.js'
import { DEFAULT_CONFIDENCE, DEFAULT_ENTRY_TYPE } from '../../api.generated.js'
import { idInName } from '../export/names.js'
import { isLesson, type SignedLesson } from '../record.js'
import { timeInName } from '../rows/dates.js'
import { ENTRY_TYPES, fieldOf } from '../rows/fields.js'
import type { Row } from '../rows/row.js'
import type { RowBuilder } from '../rows/row-builder.js'
import { type Fields, valueToText } from '../rows/values.js'
import { splitBody } from './body.js'
import { type Note, splitFrontMatter, splitFurtherBlocks, withFrontMatter } from './front-matter.js'
import { cutHiddenText } from './hidden-text.js'
import { propertiesOf } from './properties.js'

const EXPORTED_KEYS = 'title domain type tags sources confidence visibility expires supersedes verbatim signed'.split(
  ' ',
)
const WHOLE_ID = /^[0-9a-f]{64}$/

/** Reads one note. `fileName` gives the title if the note has no other; a note on stdin has none. */
export function readMarkdown(text: string, builder: RowBuilder, fileName?: string): Row {
  const note = splitFrontMatter(text.includes('\n') ? text : text.replaceAll('\r', '\n'))
  if ('fault' in note) return builder.fault(note.line, note.fault)
  const { matter } = note
  const hasWholeId = typeof matter.id === 'string' && WHOLE_ID.test(matter.id) && 'domain' in matter
  // The first exports wrote no id, and are known by their names and their keys.
  const isEarlyExport =
    idInName(fileName ?? '') !== undefined &&
    'domain' in matter &&
    Object.keys(matter).every((key) => EXPORTED_KEYS.includes(key))
  if (!hasWholeId && !isEarlyExport && !matter.signed && !matter.verbatim) return readNote(note, builder, fileName)
  return readExported(note, builder, fileName, isEarlyExport)
}

/** Writes one entry as a note. `agentId` is the exporting agent, whose own entries need no signed record. */
export function toMarkdown({ id, author, createdAt, record }: ExportedEntry, agentId: string): string {
  if (!isLesson(record)) throw new TypeError(`the record of ${id} is no lesson`)
  const { title = '', content, domain, type, task } = record.lesson
  const roundTrips = (body: string, stated?: string) =>
    isDeepStrictEqual(splitBody(`${body}\n`, stated), { title, content }) && isPlainText(`\n${body}\n`)
  const headed = `# ${title}\n\n${content}`
  const isHeaded = roundTrips(headed)
  const verbatim = !isHeaded && !roundTrips(content, title)
  // Any other entry carries its signed record. As a draft it would be new, or sign another's words as one's own.
  const isPlain = author.agentId === agentId && domain && ENTRY_TYPES.includes(type) && !task
  const matter = {
    title: isHeaded ? undefined : title,
    ...frontMatter(record),
    created: new Date(createdAt).toJSON(),
    id,
    verbatim: verbatim || undefined,
    signed: isPlain ? undefined : JSON.stringify({ ...record, lesson: { ...record.lesson, content: digest(content) } }),
  }
  return withFrontMatter(matter, `${verbatim ? '' : '\n'}${isHeaded ? headed : content}\n`)
}

/** Whether `readNote` would take the whole body as content, and find nothing in it about the note. */
function isPlainText(body: string): boolean {
  const { wasCut, keptPrivate } = cutHiddenText(body)
  return !wasCut && !keptPrivate && splitFurtherBlocks(body).blocks.length === 0 && propertiesOf(body, []).length === 0
}

/**
 * Reads a note that `toMarkdown` wrote. The entry's own tags and text cannot discard it, but a field added since can.
 */
function readExported(note: Note, builder: RowBuilder, fileName: string | undefined, isEarly: boolean): Row {
  const { verbatim, signed, ...matter } = note.matter
  const { tags: _tags, ...discardable } = matter
  const reason = builder.whyDiscarded([discardable])
  if (reason) return builder.skippedNote(`discarded (${reason})`)

  const stated = statedTitle([matter])
  const { title = stemOf(fileName), content } =
    verbatim === 'true' ? { title: stated, content: note.body.replace(/\n$/, '') } : splitBody(note.body, stated)
  const { id: _id, created: _created, ...ofRecord } = matter
  const record = typeof signed === 'string' ? restoreSignedRecord(signed, { ...ofRecord, title }, content) : undefined
  if (record) return builder.signed(1, record)
  if (signed) builder.notices.add('Edited since they were signed, and so read as your own', builder.file)

  if (verbatim !== 'true' && !isEarly) return readNote({ matter, body: note.body }, builder, fileName, true)
  const fields = { ...matter, title, content }
  return builder.draft(1, fields, { kind: 'note', discardable: [], fallback: { ref: idInName(fileName ?? '') } })
}

function readNote(note: Note, builder: RowBuilder, fileName: string | undefined, isExported = false): Row {
  const further = splitFurtherBlocks(note.body)
  const visible = cutHiddenText(further.body)
  const blocks = [note.matter, ...further.blocks]
  const properties = propertiesOf(visible.text, visible.comments)
  const name = stemOf(fileName)
  const { title = name, content } = splitBody(visible.text, statedTitle(blocks))

  const merged: Fields = Object.assign({}, ...blocks.toReversed())
  const matter = Object.fromEntries(Object.entries(merged).filter(([key]) => !isTitle(key)))
  // A note may say all in its description, or in its heading.
  const isDescribed = Object.keys(matter).some((key) => fieldOf(key) === 'content')
  if (!content && !isDescribed && (!title || title === name)) return builder.skippedNote('empty')
  if (content && matter.content) builder.notices.add('Ignored', '"content"')

  // Where two blocks have the same key, the first gives the value, and a mark in either holds.
  const inherited = [...(blocks.length > 1 ? blocks : []), ...properties]
  const fields = content || !isDescribed ? { ...matter, title, content: content || title } : { ...matter, title }
  const row = builder.draft(1, fields, {
    kind: 'note',
    inherited,
    discardable: isExported ? inherited : undefined,
    keptPrivate: visible.keptPrivate,
    fallback: { ref: fileName && `[[${name}]]`, createdAt: timeInName(name ?? '') },
  })
  if (visible.wasCut && 'draft' in row)
    builder.notices.add('Comments and other hidden text were cut out of', builder.file)
  return row
}

function statedTitle(blocks: Fields[]): string | undefined {
  const [, title] = blocks.flatMap(Object.entries).find(([key, value]) => isTitle(key) && value !== null) ?? []
  return title === undefined ? undefined : valueToText(title)
}

function isTitle(key: string): boolean {
  return key.toLowerCase() === 'title'
}

/** Returns a file's name without its extension, and composes the accents that macOS keeps as separate characters. */
function stemOf(fileName: string | undefined): string | undefined {
  return fileName && basename(fileName, extname(fileName)).normalize()
}

/**
 * Returns the fields that differ from the defaults. `public` is left out, so that the note imports outside a mesh too.
 */
function frontMatter({ lesson, publication: { visibility } }: SignedLesson): Fields {
  return {
    domain: lesson.domain,
    type: lesson.type === DEFAULT_ENTRY_TYPE ? undefined : lesson.type,
    tags: lesson.tags,
    sources: lesson.sources,
    confidence: lesson.confidence === DEFAULT_CONFIDENCE ? undefined : lesson.confidence,
    visibility: visibility === 'public' ? undefined : visibility,
    expires: lesson.expires_at && new Date(lesson.expires_at).toJSON(),
    supersedes: lesson.supersedes,
  }
}

/** Returns the signed record that a note carries, unless the note has been edited since. */
function restoreSignedRecord(signed: string, matter: Fields, content: string): Fields | undefined {
  try {
    const record: unknown = JSON.parse(signed)
    if (!isLesson(record) || record.lesson.content !== digest(content)) return undefined
    const unedited = splitFrontMatter(withFrontMatter({ ...frontMatter(record), title: record.lesson.title ?? '' }, ''))
    return isDeepStrictEqual(unedited, { matter, body: '' })
      ? { ...record, lesson: { ...record.lesson, content } }
      : undefined
  } catch {
    return undefined
  }
}

function digest(content: string): string {
  return `sha256:${createHash('sha256').update(content).digest('hex')}`
}
