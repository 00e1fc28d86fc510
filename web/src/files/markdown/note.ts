// One entry as a Markdown note, both ways. What `toMarkdown` writes, `readMarkdown` reads as the same entry.

import { createHash } from 'node:crypto'
import { basename, extname } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { ExportedEntry } from '../../api.generated.js'
import { idInName } from '../export/names.js'
import { isLesson, type SignedLesson } from '../record.js'
import { timeInName } from '../rows/dates.js'
import { fieldOf, TYPES } from '../rows/fields.js'
import type { Row, Sheet } from '../rows/row-builder.js'
import { asText, type Fields } from '../rows/values.js'
import { splitBody } from './body.js'
import { type Note, splitFrontMatter, splitFurtherBlocks, withFrontMatter } from './front-matter.js'
import { cutHiddenText } from './hidden-text.js'
import { propertiesOf } from './properties.js'

const EXPORTED_KEYS = 'title domain type tags sources confidence visibility expires supersedes verbatim signed'.split(
  ' ',
)
const WHOLE_ID = /^[0-9a-f]{64}$/

/** `fileName` gives the title of a note that has no other. A note on stdin has none. */
export function readMarkdown(text: string, sheet: Sheet, fileName?: string): Row {
  const note = splitFrontMatter(text.includes('\n') ? text : text.replaceAll('\r', '\n'))
  if ('fault' in note) return sheet.fault(note.line, note.fault)
  const { matter } = note
  const hasWholeId = typeof matter.id === 'string' && WHOLE_ID.test(matter.id) && 'domain' in matter
  // The first exports wrote no id, and are known by their names and their keys.
  const isEarlyExport =
    idInName(fileName ?? '') !== undefined &&
    'domain' in matter &&
    Object.keys(matter).every((key) => EXPORTED_KEYS.includes(key))
  if (!hasWholeId && !isEarlyExport && !matter.signed && !matter.verbatim) return readNote(note, sheet, fileName)
  return readExported(note, sheet, fileName, isEarlyExport)
}

/** `agentId` is that of the one who exports. */
export function toMarkdown({ id, author, createdAt, record }: ExportedEntry, agentId: string): string {
  if (!isLesson(record)) throw new TypeError(`the record of ${id} is no lesson`)
  const { title = '', content, domain, type, task } = record.lesson
  const survives = (body: string, stated?: string) =>
    isDeepStrictEqual(splitBody(`${body}\n`, stated), { title, content }) && isPlainText(`\n${body}\n`)
  const headed = `# ${title}\n\n${content}`
  const isHeaded = survives(headed)
  const verbatim = !isHeaded && !survives(content, title)
  // Read back as a draft, any other would be a new entry, and another's words would be signed as one's own.
  const isPlain = author.agentId === agentId && domain && TYPES.includes(type) && !task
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

/** An entry's own tags and text are no marks of another tool. Only what was added since can discard its note. */
function readExported(note: Note, sheet: Sheet, fileName: string | undefined, isEarly: boolean): Row {
  const { verbatim, signed, ...matter } = note.matter
  const { tags: _tags, ...discardable } = matter
  const reason = sheet.whyDiscarded([discardable])
  if (reason) return sheet.skippedNote(`discarded (${reason})`)

  const stated = statedTitle([matter])
  const { title = stemOf(fileName), content } =
    verbatim === 'true' ? { title: stated, content: note.body.replace(/\n$/, '') } : splitBody(note.body, stated)
  const { id: _id, created: _created, ...ofRecord } = matter
  const record = typeof signed === 'string' ? restore(signed, { ...ofRecord, title }, content) : undefined
  if (record) return sheet.signed(1, record)
  if (signed) sheet.notices.add('Edited since they were signed, and so read as your own', sheet.file)

  if (verbatim !== 'true' && !isEarly) return readNote({ matter, body: note.body }, sheet, fileName, true)
  const fields = { ...matter, title, content }
  return sheet.typed(1, fields, { kind: 'note', discardable: [], fallback: { ref: idInName(fileName ?? '') } })
}

function readNote(note: Note, sheet: Sheet, fileName: string | undefined, isExported = false): Row {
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
  if (!content && !isDescribed && (!title || title === name)) return sheet.skippedNote('empty')
  if (content && matter.content) sheet.notices.add('Ignored', '"content"')

  // Where two blocks have the same key, the first gives the value, and a mark in either holds.
  const inherited = [...(blocks.length > 1 ? blocks : []), ...properties]
  const fields = content || !isDescribed ? { ...matter, title, content: content || title } : { ...matter, title }
  const row = sheet.typed(1, fields, {
    kind: 'note',
    inherited,
    discardable: isExported ? inherited : undefined,
    keptPrivate: visible.keptPrivate,
    fallback: { ref: fileName && `[[${name}]]`, createdAt: timeInName(name ?? '') },
  })
  if (visible.wasCut && 'draft' in row) sheet.notices.add('Comments and other hidden text were cut out of', sheet.file)
  return row
}

function statedTitle(blocks: Fields[]): string | undefined {
  const [, title] = blocks.flatMap(Object.entries).find(([key, value]) => isTitle(key) && value !== null) ?? []
  return title === undefined ? undefined : asText(title)
}

function isTitle(key: string): boolean {
  return key.toLowerCase() === 'title'
}

/** macOS keeps the accents of a name as separate characters. */
function stemOf(fileName: string | undefined): string | undefined {
  return fileName && basename(fileName, extname(fileName)).normalize()
}

/** Without the defaults. A public entry names no visibility, so that it can be imported outside a mesh too. */
function frontMatter({ lesson, publication: { visibility } }: SignedLesson): Fields {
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
function restore(signed: string, matter: Fields, content: string): Fields | undefined {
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
