// The input of a capability, as a person or a model writes it.

import { MeshError, messageOf } from './errors.js'

const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g

/** JSON. Text that does not even begin like JSON is a string. */
export function readCallInput(text: string): unknown {
  let input: unknown
  try {
    input = JSON.parse(text)
  } catch (thrown) {
    if (!/^\s*'?[[{"]/.test(text)) return text
    throw new MeshError('INVALID_REQUEST', `the input is not JSON (${messageOf(thrown)}); check its quotes and commas`)
  }
  const rounded = text.match(STRINGS_AND_NUMBERS)?.find((it) => /^-?\d+$/.test(it) && !Number.isSafeInteger(Number(it)))
  if (rounded) throw new MeshError('INVALID_REQUEST', `the number ${rounded} would be rounded; send it as a string`)
  return input
}
