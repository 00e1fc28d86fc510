// Reads JSON Lines or a JSON array, whose objects are drafts, signed records or parts of a memory graph. They may also
// be listed in a wrapper, as in `{"entries": […]}`, whose other fields then hold for each of them.

import { isSigned } from '../record.js'
import { isDiscardedList } from '../rows/discarded.js'
import { fieldOf, isPrivacyColumn } from '../rows/fields.js'
import type { Row } from '../rows/row.js'
import type { RowBuilder } from '../rows/row-builder.js'
import { type Fields, isFields, isMissing } from '../rows/values.js'
import { TextWindow } from '../text-window.js'
import { graphDrafts } from './memory-graph.js'
import { BrokenObject, nextValue, type ScannedValue, scanMembers, scanValues } from './scanner.js'

/** The name of a list that may be all that keeps its items from being shared. */
const RESTRICTED_LIST_NAME = /private|confidential|personal|secret|sensitive|draft|unlisted|unpublished/i
/** The fields that a wrapper may have. An object with any other, such as a content or a domain, is a row. */
const FIELDS_OF_WRAPPERS: unknown[] = [undefined, 'title', 'id', 'created', 'visibility']
/** A longer object with more fields than this is no wrapper. */
const MAX_WRAPPER_FIELDS = 1000

/** Reads the rows of a JSON file. `preview` opens the same text a second time, to look ahead in a long wrapper. */
export async function* readJson(
  window: TextWindow,
  preview: () => TextWindow,
  builder: RowBuilder,
): AsyncGenerator<Row> {
  for await (const scanned of scanValues(window)) {
    if (scanned === 'long object') {
      const shared = await previewWrapper(preview(), window.offset)
      if (shared) yield* readWrapper(window, shared, builder)
      else yield* toRows(await nextValue(window), builder)
      continue
    }
    const shared = 'value' in scanned ? fieldsOfWrapper(scanned.value) : undefined
    if (shared && 'source' in scanned) yield* readWrapper(new TextWindow(scanned.source, scanned.line), shared, builder)
    else yield* toRows(scanned, builder)
  }
}

async function* readWrapper(window: TextWindow, shared: Fields, builder: RowBuilder): AsyncGenerator<Row> {
  for (const [name, value] of Object.entries(shared)) {
    const isRead = fieldOf(name) === 'visibility' || isPrivacyColumn(name)
    if (!isRead && !isMissing(value)) builder.notices.add('Ignored', JSON.stringify(name))
  }
  for await (const member of scanMembers(window)) {
    if (!('item' in member)) continue
    const { name, item } = member
    const listing = `listed under ${JSON.stringify(name.slice(0, 64))}`
    if (isDiscardedList(name) && !builder.options.includeDiscarded)
      yield builder.skipped(item.line, `discarded (${listing})`)
    else if (RESTRICTED_LIST_NAME.test(name)) {
      const advice = 'import that list by itself, with --visibility'
      yield builder.fault(item.line, `it is ${listing}, which sets no visibility; ${advice}`)
    } else yield* toRows(item, builder, [shared])
  }
}

function toRows(scanned: ScannedValue, builder: RowBuilder, inherited: Fields[] = []): Row[] {
  const { line } = scanned
  if ('fault' in scanned) return [builder.fault(line, scanned.fault)]
  if (!isFields(scanned.value)) return [builder.fault(line, 'this is not an object with a domain and content')]
  if (isSigned(scanned.value)) return [builder.signed(line, scanned.value)]
  const parts = graphDrafts(scanned.value)
  if (parts) return parts.map((fields) => builder.draft(line, fields, { inherited, kind: 'part' }))
  return [builder.draft(line, scanned.value, { inherited })]
}

/** Returns the fields beside the lists of objects, if the value is a wrapper. */
function fieldsOfWrapper(value: unknown): Fields | undefined {
  if (!isFields(value) || isSigned(value)) return undefined
  const members = Object.entries(value)
  const others = members.filter(([, member]) => !(Array.isArray(member) && isFields(member[0])))
  return others.length < members.length && others.every(fitsWrapper) ? Object.fromEntries(others) : undefined
}

/** Like `fieldsOfWrapper`, for an object too long to hold. It reads to the end, since a mark may follow the lists. */
async function previewWrapper(window: TextWindow, offset: number): Promise<Fields | undefined> {
  const others: [string, unknown][] = []
  let hasList = false
  try {
    await window.seek(offset)
    for await (const member of scanMembers(window)) {
      if ('item' in member) hasList = true
      else if (others.length === MAX_WRAPPER_FIELDS || !fitsWrapper([member.name, member.value])) return undefined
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
