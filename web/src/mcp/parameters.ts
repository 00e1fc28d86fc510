// Parameter types that take what clients really send: numbers and lists as strings, and null or "" for "not given".

import * as z from 'zod'

export function optional<Schema extends z.ZodType>(schema: Schema, description: string) {
  const absent = (value: unknown) => (value === null || value === '' ? undefined : value)
  return z.preprocess(absent, schema.optional()).optional().describe(description)
}

export const text = z.preprocess((value) => (typeof value === 'number' ? String(value) : value), z.string())

export const entryId = z
  .string()
  .trim()
  .regex(/^[0-9a-fA-F]{1,64}$/, "expected an entry's id, in hex")

export const hash = z
  .string()
  .trim()
  .regex(/^[0-9a-fA-F]{64}$/, 'expected 64 hex digits')

/** Some clients parse a string that looks like JSON before they send it. */
export const jsonText = z.preprocess(
  (value) => (typeof value === 'object' && value !== null ? JSON.stringify(value) : value),
  z.string(),
)

export function numeric<Schema extends z.ZodType<number>>(schema: Schema) {
  const isNumeral = (value: unknown) => typeof value === 'string' && value.trim() !== '' && Number.isFinite(+value)
  return z.preprocess((value) => (isNumeral(value) ? Number(value) : value), schema)
}

export function oneOf<const Values extends readonly string[]>(values: Values) {
  return z.preprocess((value) => (typeof value === 'string' ? value.trim().toLowerCase() : value), z.enum(values))
}

/** A string is read as a JSON array if it looks like one, and is otherwise split. */
export function list(separator: RegExp) {
  const read = (value: unknown) => {
    if (typeof value !== 'string') return value
    try {
      return /^\s*[[{]/.test(value) ? JSON.parse(value) : value.split(separator)
    } catch {
      return value
    }
  }
  return z.preprocess(read, z.array(text))
}
