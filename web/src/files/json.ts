// Reads JSON Lines or a JSON array, whose objects are drafts, signed records or parts of a memory graph.

import { withUnixLineEnds } from './encoding.js'
import { type Fields, fieldOf, isFields } from './fields.js'
import { type Found, jsonValues, listedIn } from './json-values.js'
import { graphDrafts } from './memory-graph.js'
import { isRecord } from './record.js'
import type { Sheet } from './sheet.js'

/** The name of a list that may be all that keeps its items from being shared. */
const NOT_FOR_ALL = /private|confidential|draft|unlisted|unpublished/i

export function readJson(text: string, sheet: Sheet): void {
  for (const found of jsonValues(withUnixLineEnds(text))) {
    if ('value' in found && isWrapper(found.value)) {
      for (const [name, value] of Object.entries(found.value)) {
        if (!Array.isArray(value)) sheet.notices.add('Ignored', JSON.stringify(name))
      }
      for (const [name, item] of listedIn(found.source, found.line)) {
        if (NOT_FOR_ALL.test(name)) {
          const advice = 'import that list by itself, with --visibility'
          sheet.reject(item.line, `it is listed under ${JSON.stringify(name)}, which sets no visibility; ${advice}`)
        } else read(item, sheet)
      }
    } else read(found, sheet)
  }
}

function read(found: Found, sheet: Sheet): void {
  const { line } = found
  if ('fault' in found) sheet.reject(line, found.fault)
  else if (!isFields(found.value)) sheet.reject(line, 'this is not an object with a domain and content')
  else if (isRecord(found.value)) sheet.add(line, found.value)
  else for (const fields of graphDrafts(found.value) ?? [found.value]) sheet.addTyped(line, fields)
}

/** It holds lists of objects, and says nothing, such as a visibility, that they would have to inherit. */
function isWrapper(value: unknown): value is Fields {
  const isList = (item: unknown) => Array.isArray(item) && item.length > 0 && item.every(isFields)
  const says = ([name, item]: [string, unknown]) => !isList(item) && (fieldOf(name) ?? 'title') !== 'title'
  return isFields(value) && Object.values(value).some(isList) && !Object.entries(value).some(says)
}
