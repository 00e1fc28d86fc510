// The types of tools' parameters. Each takes its value as clients really send it: often as text, in the spelling of
// JSON, JavaScript or Python.

import * as z from 'zod'
import { asBoolean, asId, asKeyword, asName, asNames, asNumber, asSources, asText } from '../shared/coerce.js'
import { isEmpty } from '../shared/literals.js'

/** Tells whether a value stands for "not given". Which ones do depends on what else the words could mean. */
type IsAbsent = (value: unknown) => boolean

/** Takes `null`, `none` and `undefined` in any case as absent. That suits names, ids, numbers and lists. */
const anyNoValue: IsAbsent = (value) =>
  isEmpty(value) ||
  isEmpty(asNames(value)) ||
  (typeof value === 'string' && /^\s*(null|none|undefined|""|''|\(\))\s*$/i.test(value))

/** Takes only the exact spellings as absent. A title may be "Null", and a visibility of "none" could mean private. */
export const exactNoValue: IsAbsent = isEmpty

/** Takes only empty text as absent, since in a query or a message "null" is a word like any other. */
export const blankOnly: IsAbsent = (value) => value === '' || (typeof value !== 'string' && isEmpty(value))

/** Takes only null as absent, since in a JSON value an empty list or object means something. */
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
