// Reads values as people and spreadsheets write them, and refuses what could mean two things. A value of an unexpected
// type is passed on as it is, for the node to refuse.

import { MeshError } from '../errors.js'

/** `String` throws on an object that has a field named `toString`. */
export function asText(value: unknown): string {
  if (Array.isArray(value)) return value.map(asText).join()
  return typeof value === 'object' ? JSON.stringify(value) : String(value)
}

export function asKeyword(value: unknown): unknown {
  return typeof value === 'string' ? plain(value).replace(/\.$/, '') : value
}

export function asYesOrNo(value: unknown, name: string): boolean {
  const word = plain(asText(value))
  // A date is how blogs say `published`.
  if (/^(true|yes|y|x|1|\d{4}-\d\d-\d\d.*)$/.test(word)) return true
  if (/^(false|no|n|0)$/.test(word)) return false
  throw unreadable(name, value, 'write yes or no')
}

/** No number from 0 to 1 has thousands, so a comma is a decimal one. */
export function asFraction(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value
  const [, digits = '', percent] = plain(value).match(/^(.*?) ?(%)?$/) ?? []
  const number = decimal(digits)
  if (number === undefined) throw unreadable(name, value, 'write a number from 0 to 1')
  return percent ? number / 100 : number
}

export function asSeconds(value: unknown, name: string): unknown {
  if (typeof value !== 'string') return value
  const text = plain(value)
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(text)) {
    throw unreadable(name, value, 'that could be thousands or decimals, so write it with no separator')
  }
  const [, separator] = text.match(/^[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?$/) ?? []
  const seconds = decimal(separator ? text.replaceAll(separator, '') : text)
  if (seconds === undefined) throw unreadable(name, value, 'write a number of seconds')
  return seconds
}

/** From an ISO date, or the milliseconds that `query` gives. */
export function secondsUntil(value: unknown, name: string): number {
  const text = asText(value).trim()
  const time = typeof value === 'number' ? value : /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN
  if (Number.isNaN(time)) throw unreadable(name, value, 'write a date such as 2031-12-31')
  const seconds = (time - Date.now()) / 1000
  if (seconds <= 0) throw new MeshError('INVALID_REQUEST', 'this entry has expired')
  return seconds
}

export function asTags(value: unknown): unknown {
  return asList(value, /[,;|\n]|(?:^|\s)#(?=\p{L})/u)
}

/** An address or a citation may have a comma of its own, so a comma parts them only before an address. */
export function asSources(value: unknown): unknown {
  return asList(value, /\n|[;|]\s|(?<=\/\/\S{1,2048})[,;|]?\s(?=https?:\/\/)|[,;|](?=https?:\/\/)/)
}

function asList(value: unknown, separator: RegExp): unknown {
  if (typeof value !== 'string') return value
  // A list that a program has put in a cell, in JSON or as Python prints it.
  const [, listed] = value.trim().match(/^\[\s*(["'].*["']|)\s*\]$/s) ?? []
  const items = listed === undefined ? value.split(separator) : listed.slice(1, -1).split(/["'],\s*["']/)
  return items.map((item) => item.trim()).filter(Boolean)
}

function decimal(text: string): number | undefined {
  return /^[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?$/.test(text) ? Number(text.replace(',', '.')) : undefined
}

/** Without full-width letters, no-break spaces and capitals. */
function plain(text: string): string {
  return text.normalize('NFKC').trim().toLowerCase()
}

function unreadable(name: string, value: unknown, advice: string): MeshError {
  return new MeshError('INVALID_REQUEST', `${name.trim()} is ${JSON.stringify(value).slice(0, 40)}; ${advice}`)
}
