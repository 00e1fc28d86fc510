// Completes the id of a message from a part of it. The node does the same for entries, tasks and members.

import { SHORT_MESSAGE_ID_DIGITS } from '../../api.generated.js'
import { MeshError } from '../../shared/errors.js'

const WHOLE_MESSAGE_ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/
/** The number of recent messages among which a short id is looked for. */
const SEARCHED_MESSAGES = 1000

/** Returns the id of the one message that starts with `given`, or that the CLI shows as `given`. */
export async function completeMessageId(
  given: string | undefined,
  readLatest: (limit: number) => Promise<{ id: string }[]>,
): Promise<string | undefined> {
  // The node explains a value of the wrong type.
  if (typeof given !== 'string') return given
  const part = given.trim().toLowerCase()
  if (WHOLE_MESSAGE_ID.test(part)) return part
  const latest = part === '' ? [] : await readLatest(SEARCHED_MESSAGES)
  const [match, other] = latest.filter(
    ({ id }) => id.startsWith(part) || id.slice(-SHORT_MESSAGE_ID_DIGITS).startsWith(part),
  )
  if (match && !other) return match.id
  const cause = other ? 'fits several' : 'is not the id of one'
  throw new MeshError(
    'INVALID_REQUEST',
    `"${part}" ${cause} of the last ${SEARCHED_MESSAGES} messages; give the whole id`,
  )
}
