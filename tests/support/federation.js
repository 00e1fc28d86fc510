import assert from 'node:assert/strict'

/** Of signed lessons, or of a search's results. */
export const contentsOf = (items) => items.map((item) => (item.signedLesson ?? item).lesson.content)

export async function found(mesh, query, options) {
  return (await mesh.query({ query, ...options })).results.map((entry) => entry.content).sort()
}

/** The status and the code of a `MeshError`. */
export function refusal({ status, error, code, message, payload }) {
  assert.deepEqual([error, payload.code, typeof message], [true, code, 'string'], JSON.stringify(payload))
  return `${status} ${code}`
}
