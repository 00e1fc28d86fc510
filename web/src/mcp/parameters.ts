// The types of tools' parameters. Each takes its value as clients really send it: often as text, in the spelling of
// JSON, JavaScript or Python.

import * as z from 'zod'
import { asBoolean, asId, asKeyword, asName, asNames, asNumber, asSources, asText } from '../shared/coerce.js'
import { isEmpty } from '../shared/literals.js'

/** Tells whether a value stands for "not given". Which ones do depends on what else the words could mean. */
type IsAbsent = (value: unknown) => boolean

/** For names, ids, numbers and lists, where `null`, `none` and `undefined` mean nothing else in any letter case. */
const anyNoValue: IsAbsent = (value) =>
  isEmpty(value) ||
  isEmpty(asNames(value)) ||
  (typeof value === 'string' && /^\s*(null|none|undefined|""|''|\(\))\s*$/i.test(value))

/** For a title, which may be the word "Null", and for `visibility`, where "none" could mean that nobody may read. */
export const exactNoValue: IsAbsent = isEmpty

/** For what is searched for or said, where "null" is a word like any other. */
export const blankOnly: IsAbsent = (value) => value === '' || (typeof value !== 'string' && isEmpty(value))

/** For any JSON value, where an empty list or object is a value too. */
export const nullOnly: IsAbsent = (value) =>
  value === null || (typeof value === 'string' && /^(|null|None|undefined)$/.test(value))

export function optional<Schema extends z.ZodType>(schema: Schema, description: string, isAbsent = anyNoValue) {
  const read = (value: unknown) => (isAbsent(value) ? undefined : value)
  return z.preprocess(read, schema.optional()).optional().describe(description)
}

export const text = z.preprocess(asText, z.string())

export const name = z.preprocess(asName, z.string())

export const names = z.preprocess(asNames, z.array(z.string()))

export const sources = z.preprocess(asSources, z.array(z.string()))

/** The id of a message or a peer, or the start of one. */
export const partialId = z.preprocess(asId, z.string())

/** The id of an entry or a task, or the start of one. */
export const hexId = z.preprocess(asId, z.string().regex(/^[0-9a-fA-F]{1,64}$/, 'expected an id or its start, in hex'))

/** The id of an entry, or that of a message, which has hyphens too. */
export const entryOrMessageId = z.preprocess(
  asId,
  z.string().regex(/^[0-9a-fA-F-]{1,64}$/, 'expected an id or its start, in hex'),
)

export const hash = z.preprocess(asId, z.string().regex(/^[0-9a-fA-F]{64}$/, 'expected 64 hex digits'))

/** Text that holds a value. Some clients parse a string that looks like JSON before they send it. */
export const jsonText = z.preprocess((value) => (typeof value === 'string' ? value : JSON.stringify(value)), z.string())

export const boolean = z.preprocess(asBoolean, z.boolean())

export function numeric<Schema extends z.ZodType<number>>(schema: Schema) {
  return z.preprocess(asNumber, schema)
}

export function oneOf<const Values extends readonly string[]>(values: Values) {
  return z.preprocess(asKeyword, z.enum(values))
}
