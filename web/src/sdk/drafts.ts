// Refuses a draft that names an entry to change in any way other than `supersedes`.
//
// The node ignores unknown fields. It would store such a draft as a new lesson, with the default visibility, which may
// be wider than that of the entry that was meant. The field is not read as `supersedes` either: in an import `id` is a
// row's own name, and in a search result that is passed back it is the entry itself, so a guess could replace a lesson.

import type { Draft } from '../api.generated.js'
import { MeshError } from '../shared/errors.js'
import { isEmpty } from '../shared/literals.js'

/** Field names, in lower case and without separators, by which callers name an entry to change. */
const NAMES_AN_ENTRY =
  /^(?:(?:entry|lesson|memory|note|existing|original|previous|old)?id|(?:updates?|edits?|amends?|replace|supersede)(?:id)?)$/

export function refuseEntryId(draft: Draft): void {
  for (const [name, value] of Object.entries(draft ?? {})) {
    const namesAnEntry = NAMES_AN_ENTRY.test(name.toLowerCase().replace(/[\s_-]/g, ''))
    // `{ ...entry, supersedes: entry.id }` says clearly what it means.
    const isSuperseded = draft.supersedes && String(value).startsWith(draft.supersedes)
    if (!namesAnEntry || isEmpty(value) || isSuperseded) continue
    const advice = 'to change an entry, give its id as `supersedes`, and for a new lesson leave it out'
    throw new MeshError('INVALID_REQUEST', `a lesson has no "${name}", so nothing was recorded; ${advice}`)
  }
}
