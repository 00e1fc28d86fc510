// Reads the arguments of a tool call. Each one is either read as a parameter or handed back as unknown, so that none is
// dropped without a word.

import type * as z from 'zod'
import { MeshError } from '../shared/errors.js'
import { isEmpty } from '../shared/literals.js'
import { cut } from './fitting.js'

const NAMES_SHOWN = 10
const NAME_CHARACTERS = 40

export type Parameters = Record<string, z.ZodType>
export type Input<Shape extends Parameters> = { [Name in keyof Shape]: z.output<Shape[Name]> }

export interface ToolSignature<Shape extends Parameters> {
  name: string
  parameters: Shape
  /** Other names that callers use for a parameter. Letter case, `_` and `-` never matter. */
  aliases?: Record<string, string>
}

export interface Arguments<Shape extends Parameters> {
  input: Input<Shape>
  /** The arguments that are no parameter and are not empty. */
  unknown: Record<string, unknown>
}

/** Throws if a parameter is missing, or has a value that cannot be read. */
export function readArguments<Shape extends Parameters>(tool: ToolSignature<Shape>, given: object): Arguments<Shape> {
  const values = new Map<string, unknown>()
  const unknown: [string, unknown][] = []
  for (const [key, value] of Object.entries(given)) {
    const parameter = parameterFor(tool, key)
    if (parameter === undefined) {
      if (!isEmpty(value)) unknown.push([key, value])
    } else if (isEmpty(values.get(parameter)) && !(values.has(parameter) && isEmpty(value))) {
      values.set(parameter, value)
    } else if (!isEmpty(value) && JSON.stringify(value) !== JSON.stringify(values.get(parameter))) {
      throw new MeshError('INVALID_REQUEST', `${parameter} was given twice, under two names; give it once`)
    }
  }

  const input: Record<string, unknown> = {}
  const problems: string[] = []
  for (const [parameter, schema] of Object.entries(tool.parameters)) {
    const value = values.get(parameter)
    const { data, error } = schema.safeParse(value)
    if (!error) input[parameter] = data
    else if (value === undefined || value === null) problems.push(`${parameter} is needed.`)
    else problems.push(`${parameter}: ${error.issues[0]?.message}.`)
  }
  if (problems.length === 0) return { input: input as Input<Shape>, unknown: Object.fromEntries(unknown) }

  // A parameter is often missing because it was given under a wrong name.
  const names = unknown.map(([key]) => key)
  if (names.length > 0) problems.push(describeUnknown(tool, names))
  throw new MeshError('INVALID_REQUEST', problems.join(' '))
}

/** Names the unknown parameters, and those that exist. */
export function describeUnknown(tool: ToolSignature<Parameters>, names: string[]): string {
  const shown = names.slice(0, NAMES_SHOWN).map((name) => JSON.stringify(cut(name, NAME_CHARACTERS)))
  const others = names.length > shown.length ? ` and ${names.length - shown.length} more` : ''
  const known = Object.keys(tool.parameters)
  const existing = known.length > 0 ? `Its parameters are ${known.join(', ')}.` : 'It takes none.'
  return `${tool.name} has no parameter ${shown.join(', ')}${others}. ${existing}`
}

function parameterFor({ parameters, aliases = {} }: ToolSignature<Parameters>, key: string): string | undefined {
  const isKey = (name: string) => foldName(name) === foldName(key)
  return Object.keys(parameters).find(isKey) ?? Object.entries(aliases).find(([alias]) => isKey(alias))?.[1]
}

function foldName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '')
}
