// Reads JSON Lines or a JSON array, whose objects are drafts, signed records or parts of a memory graph. They may also
// be listed in a wrapper, as in `{"entries": […]}`, whose other fields then hold for each of them.

import { isSigned } from '../record.js'
import { isDiscardedList } from '../rows/discarded.js'
import { fieldOf, isMarkName } from '../rows/fields.js'
import type { Row, Sheet } from '../rows/row-builder.js'
import { type Fields, isFields, isMissing } from '../rows/values.js'
import { TextWindow } from '../text-window.js'
import { graphDrafts } from './memory-graph.js'
import { BrokenObject, type Found, jsonValues, membersOf, nextValue } from './scanner.js'

/** The name of a list that may be all that keeps its items from being shared. */
const NOT_FOR_ALL = /private|confidential|personal|secret|sensitive|draft|unlisted|unpublished/i
/** With any other field of an entry, such as a content or a domain, an object is a row and no wrapper. */
const FIELDS_OF_WRAPPERS: unknown[] = [undefined, 'title', 'id', 'created', 'visibility']
/** A longer object with more fields than this is no wrapper. */
const MOST_WRAPPER_FIELDS = 1000

/** `preview` opens the same text a second time. */
export async function* readJson(window: TextWindow, preview: () => TextWindow, sheet: Sheet): AsyncGenerator<Row> {
  for await (const found of jsonValues(window)) {
    if (found === 'long object') {
      const shared = await previewWrapper(preview(), window.offset)
      if (shared) yield* readWrapper(window, shared, sheet)
      else yield* read(await nextValue(window), sheet)
      continue
    }
    const shared = 'value' in found ? fieldsOfWrapper(found.value) : undefined
    if (shared && 'source' in found) yield* readWrapper(new TextWindow(found.source, found.line), shared, sheet)
    else yield* read(found, sheet)
  }
}

async function* readWrapper(window: TextWindow, shared: Fields, sheet: Sheet): AsyncGenerator<Row> {
  for (const [name, value] of Object.entries(shared)) {
    const isRead = fieldOf(name) === 'visibility' || isMarkName(name)
    if (!isRead && !isMissing(value)) sheet.notices.add('Ignored', JSON.stringify(name))
  }
  for await (const member of membersOf(window)) {
    if (!('item' in member)) continue
    const { name, item } = member
    const listing = `listed under ${JSON.stringify(name.slice(0, 64))}`
    if (isDiscardedList(name) && !sheet.options.includeDiscarded)
      yield sheet.skipped(item.line, `discarded (${listing})`)
    else if (NOT_FOR_ALL.test(name)) {
      const advice = 'import that list by itself, with --visibility'
      yield sheet.fault(item.line, `it is ${listing}, which sets no visibility; ${advice}`)
    } else yield* read(item, sheet, [shared])
  }
}

function read(found: Found, sheet: Sheet, inherited: Fields[] = []): Row[] {
  const { line } = found
  if ('fault' in found) return [sheet.fault(line, found.fault)]
  if (!isFields(found.value)) return [sheet.fault(line, 'this is not an object with a domain and content')]
  if (isSigned(found.value)) return [sheet.signed(line, found.value)]
  const parts = graphDrafts(found.value)
  if (parts) return parts.map((fields) => sheet.typed(line, fields, { inherited, kind: 'part' }))
  return [sheet.typed(line, found.value, { inherited })]
}

/** The fields beside the lists of objects, if the value is a wrapper. */
function fieldsOfWrapper(value: unknown): Fields | undefined {
  if (!isFields(value) || isSigned(value)) return undefined
  const members = Object.entries(value)
  const others = members.filter(([, member]) => !(Array.isArray(member) && isFields(member[0])))
  return others.length < members.length && others.every(fitsWrapper) ? Object.fromEntries(others) : undefined
}

/** The same for an object too long to hold. It is read to its end first, since a mark may come after the lists. */
async function previewWrapper(window: TextWindow, offset: number): Promise<Fields | undefined> {
  const others: [string, unknown][] = []
  let hasList = false
  try {
    await window.seek(offset)
    for await (const member of membersOf(window)) {
      if ('item' in member) hasList = true
      else if (others.length === MOST_WRAPPER_FIELDS || !fitsWrapper([member.name, member.value])) return undefined
      else others.push([member.name, member.value])
    }
    return hasList ? Object.fromEntries(others) : undefined
  } catch (thrown) {
    if (thrown instanceof BrokenObject) return undefined
    throw thrown
  } finally {
    await window.close()
  }
}

function fitsWrapper([name, value]: [string, unknown]): boolean {
  return (Array.isArray(value) && value.length === 0) || FIELDS_OF_WRAPPERS.includes(fieldOf(name))
}
