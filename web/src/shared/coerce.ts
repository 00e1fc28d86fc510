// Converts values that arrive as text to their proper types, since models often send `"true"` or `"[1, 2]"`.
//
// Each function returns unchanged what it cannot convert, so that the code which validates the value can refuse it.

import type { TaskType } from '../api.generated.js'
import { readList, readLiteral, spellsNoValue } from './literals.js'

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }))

type Reader = (value: unknown) => unknown

/** Parses a string that is a literal of JSON, JavaScript or Python, and returns any other value unchanged. */
export function parseIfLiteral(value: unknown): unknown {
  const literal = typeof value === 'string' ? readLiteral(value) : undefined
  return literal ? JSON.parse(literal.json) : value
}

/** Reads free text. Some clients parse a string that looks like a number or a boolean before they send it. */
export function asText(value: unknown): unknown {
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : value
}

/** Reads a name, such as that of a domain or a room, or a cursor. */
export function asName(value: unknown): unknown {
  return asText(unwrapSingleValue(value))
}

/** Reads one of a fixed set of words. */
export function asKeyword(value: unknown): unknown {
  const inner = unwrapSingleValue(value)
  return typeof inner === 'string' ? inner.toLowerCase() : inner
}

/** Reads an id or the start of one, which may end in the dots that show that it was cut. */
export function asId(value: unknown): unknown {
  const inner = unwrapSingleValue(value)
  if (Number.isSafeInteger(inner)) return String(inner)
  return typeof inner === 'string' ? inner.replace(/(…|\.{3})$/, '') : inner
}

export function asBoolean(value: unknown): unknown {
  return BOOLEANS.get(String(unwrapSingleValue(value)).toLowerCase()) ?? value
}

export function asNumber(value: unknown): unknown {
  const inner = unwrapSingleValue(value)
  if (typeof inner !== 'string' || inner === '') return inner
  // Both JavaScript and Python allow 86_400.
  const number = Number(inner.replace(/(?<=\d)_(?=\d)/g, ''))
  return Number.isFinite(number) ? number : value
}

/** Reads a list of tags or other names. */
export function asNames(value: unknown): unknown {
  return asList(value, /[,\n]/)
}

/** Reads a list of sources, where a URL may have a comma of its own. */
export function asSources(value: unknown): unknown {
  return asList(value, /\n|,\s|,(?=https?:)/)
}

/** The fields of queries, drafts and task filters that are not free text. */
const FIELD_READERS = new Map<string, Reader>(
  Object.entries({
    domain: asName,
    cursor: asName,
    type: asKeyword,
    visibility: asKeyword,
    mode: asKeyword,
    supersedes: asId,
    taskId: asId,
    federated: asBoolean,
    typing: asBoolean,
    fold: asBoolean,
    confidence: asNumber,
    minConfidence: asNumber,
    minRelevance: asNumber,
    limit: asNumber,
    ttl: asNumber,
    tags: asNames,
    types: asNames,
    domains: asNames,
    sources: asSources,
  }),
)

/** Returns a query, a draft or a task filter in which each field that was given as text has its proper type. */
export function withTypedFields<Fields extends object>(fields: Fields): Fields {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields)) return fields
  const typed = Object.entries(fields).map(([name, value]) => {
    const read = FIELD_READERS.get(name)
    if (!read || typeof value !== 'string') return [name, value]
    // A blank may be a script's unset variable, and must not turn `visibility` into its default.
    return [name, value.trim() !== '' && spellsNoValue(value) ? undefined : read(value)]
  })
  return Object.fromEntries(typed)
}

function asList(value: unknown, separator: RegExp): unknown {
  if (typeof value === 'number') return [String(value)]
  if (typeof value === 'string') return withoutEmptyItems(readList(value, separator))
  if (!Array.isArray(value)) return value
  // A client that has a string where the schema has a list may wrap it in one.
  const isWrapped = value.length === 1 && typeof value[0] === 'string' && /^\s*\[\s*["']/.test(value[0])
  return isWrapped ? asList(value[0], separator) : withoutEmptyItems(value)
}

/** Drops the items that spell no value. Beside other items, as in `sql, null`, "null" and "undefined" are subjects. */
function withoutEmptyItems(items: unknown[]): unknown[] {
  const given = items.filter((item) => item !== null && item !== 'None' && item !== '').map(asText)
  return given.every((item) => typeof item === 'string' && spellsNoValue(item)) ? [] : given
}

/** Takes a single value out of a second pair of quotes, or out of a list that has nothing else. */
function unwrapSingleValue(value: unknown): unknown {
  const inner = typeof value === 'string' && /^\s*["'`[]/.test(value) ? parseIfLiteral(value) : value
  const single: unknown = Array.isArray(inner) && inner.length === 1 ? inner[0] : inner
  return typeof single === 'string' ? single.trim() : single
}

/** Normalises the names of task types as they were typed. The node refuses a name that is no type's. */
export function taskTypes(names: string[]): TaskType[] {
  return names.map((name) => name.trim().toLowerCase().replace('-', '_')).filter(Boolean) as TaskType[]
}
