// Maps the names of columns and keys to the fields of a draft. The node judges the values, and it alone decides what
// a mark of privacy means: every other field goes to it with its value.

import type { EntryType } from '../../api.generated.js'
import type { Notices } from '../notices.js'
import { type DateOrder, parseTime } from './dates.js'
import { METADATA } from './discarded.js'
import { abridge } from './unknown-fields.js'
import {
  badValue,
  type Fields,
  fieldKey,
  isBlank,
  isMissing,
  parseFields,
  parseFraction,
  parseKeyword,
  parseSources,
  parseTags,
  parseTtl,
} from './values.js'

/**
 * The names that each field has in other tools. If a row has several, the earliest here wins, except that every name
 * for the visibility counts.
 */
const FIELD_ALIASES = {
  content: 'content contents body text lesson note notes memory observation answer description details summary',
  title: 'title heading headline subject question name',
  domain: 'domain category topic area',
  tags: 'tags tag keywords labels categories',
  sources: 'sources source urls url links link references reference',
  type: 'type kind',
  confidence: 'confidence',
  ttl: 'ttl ttlseconds',
  expires: 'expires expiresat expireson expiry expirydate expirationdate validuntil validto',
  visibility: 'visibility privacy access',
  supersedes: 'supersedes',
  taskId: 'taskid',
  id: 'id uuid uid entryid memoryid',
  created: `created createdat createdon createddate createdtime createdatiso createdatepoch createdtimestamp
    createdtimestampusec createtime creationdate creationtime datecreated dateadded addedat insertedat firstobserved date
    datetime timestamp validat validfrom pubdate publishdate publishedat updated updatedat lastupdated modified modifiedat
    datemodified lastmodified lastmod lasteditedtime`,
}

export type Field = keyof typeof FIELD_ALIASES

export const ENTRY_TYPES: unknown[] = ['observation', 'synthesis', 'correction', 'prediction'] satisfies EntryType[]

const FIELD_BY_ALIAS = new Map(
  Object.entries(FIELD_ALIASES).flatMap(([field, names]) =>
    names.split(/\s+/).map((name, rank) => [name, { field: field as Field, rank }] as const),
  ),
)

/** These names mean something else to the node, so a row's own field of such a name is sent under `inherited`. */
const RESERVED = ['origin', 'ref', 'signature', 'inherited']

export interface RowContext {
  notices: Notices
  /** Names the row in a notice. */
  place: string
  /** The fields of what the row is part of, such as a wrapper. Their marks hold for the row too. */
  inherited: Fields[]
  /** Whether the row is a Markdown note, in which a title such as "None" is a word and not a missing value. */
  isNote: boolean
  dateOrder?: DateOrder
}

export function fieldOf(name: string): Field | undefined {
  return lookUpAlias(name)?.field
}

/** Whether a column is likely to say if a row is private. This decides no visibility, only how a table is laid out. */
export function isPrivacyColumn(name: string): boolean {
  return /^(is)?(private|confidential|personal|secret|sensitive|internal|draft|public|publish(ed)?|shared?)$/.test(
    fieldKey(name),
  )
}

/** Picks for each field the best of these names that is an alias of it. */
export function chooseNames(names: string[]): Map<Field, string> {
  const best = new Map<Field, { name: string; rank: number }>()
  for (const name of names) {
    const alias = lookUpAlias(name)
    if (!alias) continue
    if (alias.rank < (best.get(alias.field)?.rank ?? Infinity)) best.set(alias.field, { name, rank: alias.rank })
  }
  return new Map([...best].map(([field, { name }]) => [field, name]))
}

/** Converts a row's fields to a draft, whose `ref` is the row's own id. Fields with no meaning here are passed on. */
export function toDraft(row: Fields, context: RowContext): { draft: Fields; hasExpired: boolean } {
  const { notices, inherited } = context
  const filled = Object.keys(row).filter((name) => hasValue(name, row[name], context.isNote))
  const chosen = chooseNames(Object.keys(row).filter((name) => isCandidate(name, row[name], context.isNote)))
  const used = filled.filter((name) => chosen.get(fieldOf(name) as Field) === name || fieldOf(name) === 'visibility')
  const unknown = filled.filter((name) => !used.includes(name))
  for (const name of unknown) if (!isPrivacyColumn(name)) notices.add('Ignored', JSON.stringify(name))

  function readAll<Value>(field: Field, parse: (value: unknown, name: string) => Value): Value[] {
    const values = []
    for (const name of used) {
      const alias = lookUpAlias(name)
      if (alias?.field !== field) continue
      if (alias.rank > 0) notices.add('Read', `${JSON.stringify(name)} as ${field}`)
      values.push(parse(row[name], name))
    }
    return values
  }
  const readFirst = <Value>(field: Field, parse: (value: unknown, name: string) => Value) => readAll(field, parse).at(0)
  const unchanged = (value: unknown) => value

  const secondsLeft = readFirst('expires', (value, name) => secondsUntil(value, name, context.dateOrder))
  const draft = {
    ...fieldsToPassOn(row, unknown, inherited),
    domain: readFirst('domain', unchanged),
    title: readFirst('title', unchanged),
    content: readFirst('content', unchanged) ?? (chosen.has('content') ? '' : undefined),
    tags: readFirst('tags', parseTags),
    sources: readFirst('sources', parseSources),
    type: readFirst('type', parseKeyword),
    confidence: readFirst('confidence', parseFraction),
    ttl: readFirst('ttl', parseTtl) ?? secondsLeft,
    visibility: narrowest([...readAll('visibility', parseKeyword), ...inherited.flatMap(restrictionsIn)]),
    supersedes: readFirst('supersedes', (value) => (Array.isArray(value) && value.length === 1 ? value[0] : value)),
    taskId: readFirst('taskId', parseKeyword),
    ref: readFirst('id', unchanged),
    createdAt:
      readFirst('created', (value, name) => creationTime(value, name, context)) ?? timeInMetadata(row, context),
  }
  return { draft, hasExpired: secondsLeft !== undefined && secondsLeft <= 0 }
}

/** Returns the unknown and the inherited fields, in which the node looks for marks of privacy. */
function fieldsToPassOn(row: Fields, unknown: string[], inherited: Fields[]): Fields {
  const isReserved = (name: string) => RESERVED.includes(name) || fieldOf(name) !== undefined
  const pick = (names: string[]) => Object.fromEntries(names.map((name) => [name, row[name]]))
  const nested = [pick(unknown.filter(isReserved)), ...inherited].filter((fields) => Object.keys(fields).length > 0)
  return {
    ...abridge(pick(unknown.filter((name) => !isReserved(name)))),
    inherited: nested.length > 0 ? nested.map((fields) => abridge(fields)) : undefined,
  }
}

/** Returns the creation time that the fields give, under the best of its aliases. */
export function timeIn(fields: Fields, context: RowContext): number | undefined {
  const name = chooseNames(Object.keys(fields).filter((name) => !isMissing(fields[name]))).get('created')
  return name === undefined ? undefined : creationTime(fields[name], name, context)
}

function timeInMetadata(row: Fields, context: RowContext): number | undefined {
  const described = Object.keys(row).filter((name) => METADATA.test(fieldKey(name)))
  return timeIn(Object.assign({}, ...described.map((name) => parseFields(row[name]))), context)
}

/**
 * Parses a creation time. What is no date is only reported, since a template's `{{date}}` is no reason to lose a note.
 */
function creationTime(value: unknown, name: string, { notices, place, dateOrder }: RowContext): number | undefined {
  const time = parseTime(value, name, dateOrder)
  if (time !== undefined && time > 0) return Math.min(time, Date.now())
  notices.add(`Dated at the import, since ${JSON.stringify(name)} is no date after 1970`, place)
  return undefined
}

function secondsUntil(value: unknown, name: string, dateOrder: DateOrder | undefined): number | undefined {
  if (parseKeyword(value) === 'never') return undefined
  const time = parseTime(value, name, dateOrder)
  if (time === undefined) throw badValue(name, value, 'write a date such as 2031-12-31')
  return (time - Date.now()) / 1000
}

/** Whether this name and value may be chosen for their field. */
function isCandidate(name: string, value: unknown, isNote: boolean): boolean {
  // An empty content is a fault. A column of remarks beside it must not be shared in its place.
  if (fieldOf(name) === 'content') return true
  // Note-taking tools and site generators have types of their own, such as `post`.
  if (isNote && fieldOf(name) === 'type') return ENTRY_TYPES.includes(parseKeyword(value))
  return hasValue(name, value, isNote)
}

function hasValue(name: string, value: unknown, isNote: boolean): boolean {
  const field = fieldOf(name)
  // "none" as a visibility could also mean that nobody may read the row, so the node judges it.
  const isWord = (isNote && (field === 'title' || field === 'domain')) || (field === 'visibility' && value === 'none')
  return isWord || field === 'content' || field === undefined ? !isBlank(value) : !isMissing(value)
}

function restrictionsIn(fields: Fields): unknown[] {
  const named = Object.keys(fields).filter((name) => fieldOf(name) === 'visibility')
  return named.map((name) => parseKeyword(fields[name])).filter((word) => word === 'private' || word === 'unlisted')
}

/** Picks the most restrictive visibility. An unknown word could mean private, so it wins, and the node refuses it. */
function narrowest(visibilities: unknown[]): unknown {
  if (visibilities.includes('private')) return 'private'
  const narrower = visibilities.filter((word) => word !== 'public')
  return narrower.find((word) => word !== 'unlisted') ?? narrower[0] ?? visibilities[0]
}

function lookUpAlias(name: string) {
  return FIELD_BY_ALIAS.get(fieldKey(name))
}
