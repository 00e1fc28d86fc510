// Prepares the fields that no entry has for the node, which looks in them for marks of privacy and stores none of them.
// Every name is kept, and values are cut down so that an embedding or an attachment does not make a row too large.

import { type Fields, isFields, parseFields } from './values.js'

const MAX_TEXT_CHARACTERS = 256
/** The node refuses JSON that is nested much deeper. */
const MAX_DEPTH = 12

export function abridge(fields: Fields, depth = 0): Fields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [cut(name), abridgeValue(value, depth + 1)]))
}

function abridgeValue(value: unknown, depth: number): unknown {
  if (depth > MAX_DEPTH) return null
  const fields = parseFields(value)
  if (fields) return abridge(fields, depth)
  if (Array.isArray(value)) {
    const items = value.filter((item) => typeof item === 'string' || isFields(item) || typeof item === 'boolean')
    return items.map((item) => abridgeValue(item, depth + 1))
  }
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value)
  return typeof value === 'string' ? cut(value) : value
}

/** Shortens a text by copying, since a slice would keep the long text alive. That also replaces a split surrogate. */
function cut(text: string): string {
  return Buffer.from(text.slice(0, MAX_TEXT_CHARACTERS)).toString()
}
