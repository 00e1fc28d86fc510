// Maps the names of columns and keys to the fields of a draft. The node judges the values.

import type { Notices } from './sheet.js'
import { asFraction, asKeyword, asSeconds, asSources, asTags, asYesOrNo, secondsUntil } from './values.js'

export type Fields = Record<string, unknown>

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
  expires: 'expires expiresat',
  visibility: 'visibility privacy access',
  supersedes: 'supersedes',
  taskId: 'taskid',
  private: 'private isprivate confidential',
  draft: 'draft',
  public: 'public ispublic publish published',
}

export type Field = keyof typeof NAMES

const OF_VISIBILITY: (Field | undefined)[] = ['visibility', 'private', 'draft', 'public']

const MEANINGS = new Map(
  Object.entries(NAMES).flatMap(([field, names]) =>
    names.split(' ').map((name, rank) => [name, { field: field as Field, rank }] as const),
  ),
)

export function fieldOf(name: string): Field | undefined {
  return meaningOf(name)?.field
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

export function toDraft(row: Fields, notices: Notices): Fields {
  const filled = Object.keys(row).filter((name) => !isBlank(row[name]))
  // An empty content is a fault. A column of remarks beside it must not be shared in its place.
  const chosen = chooseNames(Object.keys(row).filter((name) => !isBlank(row[name]) || fieldOf(name) === 'content'))
  const used = filled.filter((name) => [...chosen.values()].includes(name) || OF_VISIBILITY.includes(fieldOf(name)))
  const all = <Value>(field: Field, read: (value: unknown, name: string) => Value): Value[] =>
    used
      .filter((name) => fieldOf(name) === field)
      .map((name) => {
        if (meaningOf(name)?.rank) notices.add('Read', `${JSON.stringify(name)} as ${field}`)
        return read(row[name], name)
      })
  const given = <Value>(field: Field, read: (value: unknown, name: string) => Value) => all(field, read).at(0)
  const asItIs = (value: unknown) => value
  // These can only narrow: `private: false` is no request to publish.
  const keptPrivate =
    all('private', asYesOrNo).includes(true) ||
    all('draft', asYesOrNo).includes(true) ||
    all('public', asYesOrNo).includes(false)

  const ignored = filled.filter((name) => !used.includes(name))
  for (const name of ignored) notices.add('Ignored', JSON.stringify(name))

  return {
    // The node sees these names, so that it can refuse one that looks like a misspelt `visibility`.
    ...Object.fromEntries(ignored.map((name) => [name, null])),
    domain: given('domain', asItIs),
    title: given('title', asItIs),
    content: given('content', asItIs) ?? (chosen.has('content') ? '' : undefined),
    tags: given('tags', asTags),
    sources: given('sources', asSources),
    type: given('type', asKeyword),
    confidence: given('confidence', asFraction),
    ttl: given('ttl', asSeconds) ?? given('expires', secondsUntil),
    visibility: keptPrivate ? 'private' : narrowest(all('visibility', asKeyword)),
    supersedes: given('supersedes', asKeyword),
    taskId: given('taskId', asKeyword),
  }
}

/** A word that is none of the three could mean private, so it goes to the node, which refuses it. */
function narrowest(visibilities: unknown[]): unknown {
  if (visibilities.includes('private')) return 'private'
  const narrower = visibilities.filter((it) => it !== 'public')
  return narrower.find((it) => it !== 'unlisted') ?? narrower[0] ?? visibilities[0]
}

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function isBlank(value: unknown): boolean {
  return value === null || value === undefined || (typeof value === 'string' && value.trim() === '')
}

/** Case, spaces and punctuation do not matter. */
function meaningOf(name: string) {
  return (
    MEANINGS.get(name) ??
    MEANINGS.get(
      name
        .normalize('NFKC')
        .toLowerCase()
        .replace(/[^\p{L}\p{N}]/gu, ''),
    )
  )
}
