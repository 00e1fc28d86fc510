// Parses the input of a capability as a person or a model writes it.

import { MeshError, messageOf } from './errors.js'
import { roundingProblem } from './rounding.js'

/** Parses JSON. Text that does not even begin like JSON is taken as a string. */
export function readCallInput(text: string): unknown {
  let input: unknown
  try {
    input = JSON.parse(text)
  } catch (thrown) {
    if (!/^\s*'?[[{"]/.test(text)) return text
    throw new MeshError('INVALID_REQUEST', `the input is not JSON (${messageOf(thrown)}); check its quotes and commas`)
  }
  const problem = roundingProblem(text)
  if (problem) throw new MeshError('INVALID_REQUEST', problem)
  return input
}
