// Parses values as people and spreadsheets write them, and refuses what could mean two things. A value of an unexpected
// type is passed on as it is, for the node to refuse.

import { MeshError } from '../../shared/errors.js'

export type Fields = Record<string, unknown>

/** How JSON, JavaScript, Python, pandas and SQL dumps print a missing value. */
const NO_VALUE = /^(null|none|undefined|nan|nat|<na>|n\/a|\\n|\[\s*\]|\{\s*\}|""|'')$/

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function isBlank(value: unknown): boolean {
  return value === null || value === undefined || (typeof value === 'string' && value.trim() === '')
}

/** Whether the value is blank, an empty list, or a word that programs print for no value. */
export function isMissing(value: unknown): boolean {
  if (typeof value === 'string' && value.length < 16 && NO_VALUE.test(foldText(value))) return true
  return isBlank(value) || (Array.isArray(value) && value.length === 0)
}

/** Returns a field's name without its case, spaces and punctuation, which do not matter. */
export function fieldKey(name: string): string {
  return /^[a-z]*$/.test(name) ? name : foldText(name).replace(/[^\p{L}\p{N}]/gu, '')
}

/** Returns the value as an object, even if a program has put it in a cell as JSON or as Python prints it. */
export function parseFields(value: unknown): Fields | undefined {
  if (isFields(value)) return value
  if (typeof value !== 'string' || !/^\s*\{\s*["']/.test(value)) return undefined
  try {
    return JSON.parse(value)
  } catch {
    const pairs = value.matchAll(/["']([\w -]{1,64})["']\s*:\s*(?:'([^']*)|"([^"]*)|(\[[^\]]{0,512}\]|[\w.-]+))/g)
    return Object.fromEntries([...pairs].map(([, name, single, double, bare]) => [name, single ?? double ?? bare]))
  }
}

/** Converts any value to text. `String` alone would throw on an object that has a field named `toString`. */
export function valueToText(value: unknown): string {
  if (Array.isArray(value)) return value.map(valueToText).join()
  return typeof value === 'object' ? JSON.stringify(value) : String(value)
}

export function parseKeyword(value: unknown): unknown {
  return typeof value === 'string' ? foldText(value).replace(/\.$/, '') : value
}

export function isNo(value: unknown): boolean {
  return /^(false|f|no|n|off|0|0\.0)$/.test(foldText(valueToText(value)))
}

/** Parses a number from 0 to 1, or a percentage. Such a number has no thousands, so a comma is a decimal one. */
export function parseFraction(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value
  const [, digits = '', percent] = foldText(value).match(/^(.*?) ?(%)?$/) ?? []
  const number = decimal(digits)
  if (number === undefined) throw badValue(name, value, 'write a number from 0 to 1')
  return percent ? number / 100 : number
}

export function parseTtl(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value
  const text = foldText(value)
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(text)) {
    throw badValue(name, value, 'that could be thousands or decimals, so write it with no separator')
  }
  const [, separator] = text.match(/^[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?$/) ?? []
  const seconds = decimal(separator ? text.replaceAll(separator, '') : text)
  if (seconds === undefined) throw badValue(name, value, 'write a number of seconds')
  return seconds
}

export function parseTags(value: unknown): unknown {
  return parseList(value, /[,;|\n]|(?:^|\s)#(?=\p{L})/u)
}

/** Splits a list of sources. A URL or a citation may contain a comma, so a comma separates only before a URL. */
export function parseSources(value: unknown): unknown {
  return parseList(value, /\n|[;|]\s|(?<=\/\/\S{1,2048})[,;|]?\s(?=https?:\/\/)|[,;|](?=https?:\/\/)/)
}

function parseList(value: unknown, separator: RegExp): unknown {
  if (typeof value !== 'string') return value
  // A list, a tuple or a set that a program has put in a cell, in JSON or as Python prints it.
  const [, quoted] = value.trim().match(/^[[({]\s*["'](.*)["'],?\s*[\])}]$/s) ?? []
  const [, bare = value] = value.trim().match(/^\[([^[\]]*)\]$/) ?? []
  const items = quoted === undefined ? bare.split(separator) : quoted.split(/["'],\s*["']/)
  return items.map((item) => item.trim()).filter(Boolean)
}

function decimal(text: string): number | undefined {
  return /^[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?$/.test(text) ? Number(text.replace(',', '.')) : undefined
}

/** Folds a text for comparing: no capitals, full-width letters, no-break spaces or space around it. */
export function foldText(text: string): string {
  return text.normalize('NFKC').trim().toLowerCase()
}

export function badValue(name: string, value: unknown, advice: string): MeshError {
  return new MeshError('INVALID_REQUEST', `${name.trim()} is ${JSON.stringify(value).slice(0, 40)}; ${advice}`)
}
