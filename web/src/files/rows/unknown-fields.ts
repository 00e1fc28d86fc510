// Prepares the fields that no entry has for the node, which looks in them for marks of privacy and stores none of them.
// Every name is kept, and values are cut down so that an embedding or an attachment does not make a row too large.

import { asFields, type Fields, isFields } from './values.js'

const TEXT_CHARACTERS = 256
/** The node refuses JSON that is nested much deeper. */
const DEEPEST = 12

export function abridged(fields: Fields, depth = 0): Fields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [cut(name), abridgedValue(value, depth + 1)]))
}

function abridgedValue(value: unknown, depth: number): unknown {
  if (depth > DEEPEST) return null
  const fields = asFields(value)
  if (fields) return abridged(fields, depth)
  if (Array.isArray(value)) {
    const items = value.filter((item) => typeof item === 'string' || isFields(item) || typeof item === 'boolean')
    return items.map((item) => abridgedValue(item, depth + 1))
  }
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value)
  return typeof value === 'string' ? cut(value) : value
}

/** Copying lets go of the long text, which a slice would keep alive. It also replaces a surrogate that the cut split. */
function cut(text: string): string {
  return Buffer.from(text.slice(0, TEXT_CHARACTERS)).toString()
}
