// Recognises the ways in which other tools say that a note no longer stands. An import leaves such a note out, since
// it would otherwise come back as current.

import { parseTime } from './dates.js'
import { type Fields, fieldKey, foldText, isMissing, isNo, parseFields, parseTags, valueToText } from './values.js'

/** The words that mean discarded, as alternatives for a regular expression. */
export const DISCARDED =
  `trashed trash deleted removed archived superseded superceded replaced deprecated obsoleted obsolete
  outdated rejected declined invalidated invalid retracted withdrawn revoked discarded abandoned cancelled canceled expired
  forgotten retired dismissed tombstoned tombstone`.replace(/\s+/g, '|')

/** Matches field names such as `trashed`, `isArchived`, `in_trash`, `deleted_at` and `superseded-by`. */
const DISCARDS_IF_SET = new RegExp(
  `^(is|in|was|soft|marked|date|time)?(${DISCARDED}|deletion|archive)(at|on|date|time|timestamp|ts|flag|(by)(id)?)?(utc|ms|epoch|iso)?$`,
)
const DISCARDS_IF_FALSE = /^(is)?(active|valid|current|latest)$/
/** Matches the status of the row itself. A `payment_status` or a `build_state` is about what the row describes. */
const STATUS_FIELD =
  /^((note|memory|entry|record|doc|document|page|decision|adr|lifecycle|review)?(status|state)|lifecycle|stage)$/
/** The word has to be the whole status, so that "rejected promises are logged" is none. */
const DISCARDED_STATUS = new RegExp(
  `^[^\\p{L}]*(?:(?:soft|in)[ _-])?(${DISCARDED}|inactive)(?![ -]?\\p{L})|^[^\\p{L}]*(${DISCARDED})[ _-](?:by|in|on|as|at|for|since|see|with|due)\\b`,
  'u',
)
/** Tags such as `deprecated` and `invalid` are left out here, since they are often the subject of a current lesson. */
const DISCARDING_TAG = new RegExp(
  `^#?(trashed|trash|deleted|archived|superseded|obsolete|outdated|discarded|retracted|(status|state)[/:_-] ?(${DISCARDED}))$`,
)
/** Matches the names of nested objects that describe the row itself, and not something that it mentions. */
export const METADATA = /^(metadata|meta|properties|props|attributes|frontmatter|payload|extra|flags|fields|evidence)$/

/** Names the field that discards a row, in a few words that do not depend on the rest of its value. */
export function whyDiscarded(fields: Fields, depth = 0): string | undefined {
  for (const [name, value] of Object.entries(fields)) {
    if (isMissing(value)) continue
    const key = fieldKey(name)
    const nested = depth < 3 && METADATA.test(key) ? parseFields(value) : undefined
    const reason = nested ? whyDiscarded(nested, depth + 1) : reasonOf(key, name.trim(), value)
    if (reason) return reason
  }
  return undefined
}

export function isDiscardName(name: string): boolean {
  return [DISCARDS_IF_SET, DISCARDS_IF_FALSE, STATUS_FIELD].some((pattern) => pattern.test(fieldKey(name)))
}

/** Recognises the names of lists such as `trash`, `trashedNotes` and `archived_memories`. */
export function isDiscardedList(name: string): boolean {
  return new RegExp(`^(${DISCARDED}|archive$)|(${DISCARDED})$`).test(fieldKey(name))
}

export function discardingStatus(value: unknown): string | undefined {
  const status = parseFields(value)?.name ?? value
  const [, alone, withMore] = foldText(valueToText(status).slice(0, 200)).match(DISCARDED_STATUS) ?? []
  return alone ?? withMore
}

function reasonOf(key: string, name: string, value: unknown): string | undefined {
  const mark = key.match(DISCARDS_IF_SET)
  if (mark) return isSet(value, mark[4] !== undefined) ? name : undefined
  if (DISCARDS_IF_FALSE.test(key)) return isNo(value) ? `${name}: false` : undefined
  if (STATUS_FIELD.test(key)) {
    const word = discardingStatus(value)
    return word && `${name}: ${word}`
  }
  const tags = /^(tags?|labels)$/.test(key) ? parseTags(value) : undefined
  if (!Array.isArray(tags)) return undefined
  const discarding = tags.map((tag) => foldText(valueToText(tag))).find((tag) => DISCARDING_TAG.test(tag))
  return discarding && `the tag ${discarding}`
}

/** Whether such a field says yes. Any value does, except a no, a zero date, a future date, a count or a link. */
function isSet(value: unknown, namesSuccessor: boolean): boolean {
  if (isNo(value)) return false
  const text = valueToText(value).trim()
  if (namesSuccessor) return true
  if (/^(000[01]-0[01]-0[01]|1970-01-01|https?:|-$)/.test(text)) return false
  if (/^\d{1,4}$/.test(text)) return text === '1'
  // A date is still to come only if it is so under both orders of day and month.
  const times = [parseTime(value, '', 'dmy'), parseTime(value, '', 'mdy')].filter((time) => time !== undefined)
  return times.length === 0 || times.some((time) => time <= Date.now() + 86_400_000)
}
