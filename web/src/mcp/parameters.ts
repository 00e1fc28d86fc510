// The types of tools' parameters. Each takes its value as clients really send it: often as text, in the spelling of
// JSON, JavaScript or Python.

import * as z from 'zod'
import { isEmpty, readList, readLiteral } from '../literals.js'

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }))

/** Tells whether a value stands for "not given". Which ones do depends on what else the words could mean. */
type Absence = (value: unknown) => boolean

/** For names, ids, numbers and lists, where `null`, `none` and `undefined` mean nothing else in any letter case. */
const anyNoValue: Absence = (value) =>
  isEmpty(value) || (typeof value === 'string' && /^\s*(null|none|undefined|""|''|\(\))\s*$/i.test(value))

/** For a title, which may be the word "Null", and for `visibility`, where "none" could mean that nobody may read. */
export const exactNoValue: Absence = isEmpty

/** For what is searched for or said, where "null" is a word like any other. */
export const blankOnly: Absence = (value) => value === '' || (typeof value !== 'string' && isEmpty(value))

/** For any JSON value, where an empty list or object is a value too. */
export const nullOnly: Absence = (value) =>
  value === null || (typeof value === 'string' && /^(|null|None|undefined)$/.test(value))

export function optional<Schema extends z.ZodType>(schema: Schema, description: string, isAbsent = anyNoValue) {
  const read = (value: unknown) => (isAbsent(value) ? undefined : value)
  return z.preprocess(read, schema.optional()).optional().describe(description)
}

/** Someone's own words. Some clients parse a string that looks like a number or a boolean before they send it. */
export const text = z.preprocess(asText, z.string())

/** A name, such as that of a domain or a room, or a cursor. */
export const name = z.preprocess((value) => asText(unwrapped(value)), z.string())

/** An id or the start of one, perhaps with the dots that show that it was cut. */
export const partialId = z.preprocess(asId, z.string())

export const hexId = z.preprocess(asId, z.string().regex(/^[0-9a-fA-F]{1,64}$/, 'expected an id or its start, in hex'))

export const hash = z.preprocess(asId, z.string().regex(/^[0-9a-fA-F]{64}$/, 'expected 64 hex digits'))

/** Text that holds a value. Some clients parse a string that looks like JSON before they send it. */
export const jsonText = z.preprocess((value) => (typeof value === 'string' ? value : JSON.stringify(value)), z.string())

export const boolean = z.preprocess(
  (value) => BOOLEANS.get(String(unwrapped(value)).toLowerCase()) ?? value,
  z.boolean(),
)

export function numeric<Schema extends z.ZodType<number>>(schema: Schema) {
  const read = (value: unknown) => {
    const inner = unwrapped(value)
    if (typeof inner !== 'string' || inner === '') return inner
    // Both JavaScript and Python allow 86_400.
    const number = Number(inner.replace(/(?<=\d)_(?=\d)/g, ''))
    return Number.isFinite(number) ? number : value
  }
  return z.preprocess(read, schema)
}

export function oneOf<const Values extends readonly string[]>(values: Values) {
  const read = (value: unknown) => {
    const inner = unwrapped(value)
    return typeof inner === 'string' ? inner.toLowerCase() : inner
  }
  return z.preprocess(read, z.enum(values))
}

/** Text that is no list in any spelling is split at the separator. */
export function list(separator: RegExp) {
  const read = (value: unknown) => {
    if (typeof value === 'string') return readList(value, separator)
    if (!Array.isArray(value)) return typeof value === 'number' ? [value] : value
    // A client that sees a string where the schema has a list may wrap it in one.
    const isWrapped = value.length === 1 && typeof value[0] === 'string' && /^\s*\[\s*["']/.test(value[0])
    return isWrapped ? readList(value[0], separator) : value.filter((item) => item !== null)
  }
  return z.preprocess(read, z.array(text))
}

/** Returns the value that a text spells, or else the text. It is for parameters whose type is not known. */
export function spelledValue(value: unknown): unknown {
  const literal = typeof value === 'string' ? readLiteral(value) : undefined
  return literal ? JSON.parse(literal.json) : value
}

function asText(value: unknown): unknown {
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : value
}

function asId(value: unknown): unknown {
  const inner = unwrapped(value)
  if (Number.isSafeInteger(inner)) return String(inner)
  return typeof inner === 'string' ? inner.replace(/(…|\.{3})$/, '') : inner
}

/** Takes a single value out of a second pair of quotes, or out of a list that has nothing else. */
function unwrapped(value: unknown): unknown {
  const inner = typeof value === 'string' && /^\s*["'`[]/.test(value) ? spelledValue(value) : value
  const single: unknown = Array.isArray(inner) && inner.length === 1 ? inner[0] : inner
  return typeof single === 'string' ? single.trim() : single
}
