// Maps the names of columns and keys to the fields of a draft. The node judges the values, and it alone decides what
// a mark of privacy means: every other field goes to it with its value.

import type { EntryType } from '../../api.generated.js'
import type { Notices } from '../notices.js'
import { asTime, type DateOrder } from './dates.js'
import { METADATA } from './discarded.js'
import { abridged } from './unknown-fields.js'
import {
  asFields,
  asFraction,
  asKeyword,
  asSeconds,
  asSources,
  asTags,
  badValue,
  type Fields,
  isBlank,
  isMissing,
  keyOf,
} from './values.js'

/** Each field's names. If a row fills several, the earliest here wins, except that any can narrow its visibility. */
const NAMES = {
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

export type Field = keyof typeof NAMES

export const TYPES: unknown[] = ['observation', 'synthesis', 'correction', 'prediction'] satisfies EntryType[]

const MEANINGS = new Map(
  Object.entries(NAMES).flatMap(([field, names]) =>
    names.split(/\s+/).map((name, rank) => [name, { field: field as Field, rank }] as const),
  ),
)

/** The node has a meaning of its own for these, so a row's field of that name goes to it among the inherited ones. */
const RESERVED = ['origin', 'ref', 'signature', 'inherited']

export interface Surroundings {
  notices: Notices
  /** Names the row in a notice. */
  place: string
  /** The fields of what the row is part of, such as a wrapper. Their marks hold for the row too. */
  inherited: Fields[]
  /** In a note, a title or a domain such as "None" is a word. In data it is how a program printed no value. */
  isNote: boolean
  dateOrder?: DateOrder
}

export function fieldOf(name: string): Field | undefined {
  return meaningOf(name)?.field
}

/** Whether a column is likely to hold marks of privacy. This decides no visibility, only how a table is laid out. */
export function isMarkName(name: string): boolean {
  return /^(is)?(private|confidential|personal|secret|sensitive|internal|draft|public|publish(ed)?|shared?)$/.test(
    keyOf(name),
  )
}

/** The name under which each field is found among these. */
export function chooseNames(names: string[]): Map<Field, string> {
  const known = names.flatMap((name) => {
    const meaning = meaningOf(name)
    return meaning ? { name, ...meaning } : []
  })
  return new Map(
    known
      .sort((a, b) => a.rank - b.rank)
      .reverse()
      .map(({ field, name }) => [field, name]),
  )
}

/** The draft has the id of the row as its `ref`. */
export function toDraft(row: Fields, around: Surroundings): { draft: Fields; hasExpired: boolean } {
  const { notices, inherited } = around
  const filled = Object.keys(row).filter((name) => hasValue(name, row[name], around.isNote))
  // Note-taking tools and site generators have types of their own, such as `post`.
  const isForeignType = (name: string) =>
    around.isNote && fieldOf(name) === 'type' && !TYPES.includes(asKeyword(row[name]))
  // An empty content is a fault. A column of remarks beside it must not be shared in its place.
  const isCandidate = (name: string) => fieldOf(name) === 'content' || (filled.includes(name) && !isForeignType(name))
  const chosen = chooseNames(Object.keys(row).filter(isCandidate))
  const used = filled.filter((name) => chosen.get(fieldOf(name) as Field) === name || fieldOf(name) === 'visibility')
  const all = <Value>(field: Field, read: (value: unknown, name: string) => Value): Value[] =>
    used
      .filter((name) => fieldOf(name) === field)
      .map((name) => {
        if (meaningOf(name)?.rank) notices.add('Read', `${JSON.stringify(name)} as ${field}`)
        return read(row[name], name)
      })
  const given = <Value>(field: Field, read: (value: unknown, name: string) => Value) => all(field, read).at(0)
  const asItIs = (value: unknown) => value

  const unknown = filled.filter((name) => !used.includes(name))
  for (const name of unknown) if (!isMarkName(name)) notices.add('Ignored', JSON.stringify(name))
  const isReserved = (name: string) => RESERVED.includes(name) || fieldOf(name) !== undefined
  const pick = (names: string[]) => Object.fromEntries(names.map((name) => [name, row[name]]))
  const surrounding = [pick(unknown.filter(isReserved)), ...inherited].filter(
    (fields) => Object.keys(fields).length > 0,
  )

  const secondsLeft = given('expires', (value, name) => secondsUntil(value, name, around.dateOrder))
  const draft = {
    ...abridged(pick(unknown.filter((name) => !isReserved(name)))),
    inherited: surrounding.length > 0 ? surrounding.map((fields) => abridged(fields)) : undefined,
    domain: given('domain', asItIs),
    title: given('title', asItIs),
    content: given('content', asItIs) ?? (chosen.has('content') ? '' : undefined),
    tags: given('tags', asTags),
    sources: given('sources', asSources),
    type: given('type', asKeyword),
    confidence: given('confidence', asFraction),
    ttl: given('ttl', asSeconds) ?? secondsLeft,
    visibility: narrowest([...all('visibility', asKeyword), ...inherited.flatMap(narrowingIn)]),
    supersedes: given('supersedes', (value) => (Array.isArray(value) && value.length === 1 ? value[0] : value)),
    taskId: given('taskId', asKeyword),
    ref: given('id', asItIs),
    createdAt: given('created', (value, name) => creationTime(value, name, around)) ?? timeInMetadata(row, around),
  }
  return { draft, hasExpired: secondsLeft !== undefined && secondsLeft <= 0 }
}

/** The time under the best of the names that a date can have, if the fields have one. */
export function timeIn(fields: Fields, around: Surroundings): number | undefined {
  const name = chooseNames(Object.keys(fields).filter((name) => !isMissing(fields[name]))).get('created')
  return name === undefined ? undefined : creationTime(fields[name], name, around)
}

function timeInMetadata(row: Fields, around: Surroundings): number | undefined {
  const described = Object.keys(row).filter((name) => METADATA.test(keyOf(name)))
  return timeIn(Object.assign({}, ...described.map((name) => asFields(row[name]))), around)
}

/** A template's `{{date}}` is no reason to lose a note, so what is no date is only reported. */
function creationTime(value: unknown, name: string, { notices, place, dateOrder }: Surroundings): number | undefined {
  const time = asTime(value, name, dateOrder)
  if (time !== undefined && time > 0) return Math.min(time, Date.now())
  notices.add(`Dated at the import, since ${JSON.stringify(name)} is no date after 1970`, place)
  return undefined
}

function secondsUntil(value: unknown, name: string, dateOrder: DateOrder | undefined): number | undefined {
  if (asKeyword(value) === 'never') return undefined
  const time = asTime(value, name, dateOrder)
  if (time === undefined) throw badValue(name, value, 'write a date such as 2031-12-31')
  return (time - Date.now()) / 1000
}

function hasValue(name: string, value: unknown, isNote: boolean): boolean {
  const field = fieldOf(name)
  // "none" as a visibility could also mean that nobody may read the row, so the node judges it.
  const isWord = (isNote && (field === 'title' || field === 'domain')) || (field === 'visibility' && value === 'none')
  return isWord || field === 'content' || field === undefined ? !isBlank(value) : !isMissing(value)
}

function narrowingIn(fields: Fields): unknown[] {
  const named = Object.keys(fields).filter((name) => fieldOf(name) === 'visibility')
  return named.map((name) => asKeyword(fields[name])).filter((word) => word === 'private' || word === 'unlisted')
}

/** A word that is none of the three could mean private, so it goes to the node, which refuses it. */
function narrowest(visibilities: unknown[]): unknown {
  if (visibilities.includes('private')) return 'private'
  const narrower = visibilities.filter((word) => word !== 'public')
  return narrower.find((word) => word !== 'unlisted') ?? narrower[0] ?? visibilities[0]
}

function meaningOf(name: string) {
  return MEANINGS.get(keyOf(name))
}
