// Reads the replies of the MESH protocol's HTTP routes.

import assert from 'node:assert/strict'

/** The contents of signed lessons, or of a search's results. */
export function lessonContents(items) {
  return items.map((item) => (item.signedLesson ?? item).lesson.content)
}

/** Asserts that a reply is a well-formed error, and returns its status and code, as in `403 UNTRUSTED_NODE`. */
export function refusalOf({ status, error, code, message, payload }) {
  assert.deepEqual([error, payload.code, typeof message], [true, code, 'string'], JSON.stringify(payload))
  return `${status} ${code}`
}
