// Reads what a node has or finds, in forms that are easy to compare.

import { Mesh } from './product.js'
import { eventually } from './wait.js'

/** Gathers an async iterable, such as an export. Node 20 has no `Array.fromAsync`. */
export async function toArray(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

/** The texts of room messages or direct messages. */
export function messageTexts(messages) {
  return messages.map((message) => message.payload.content)
}

/** The contents of the entries that a search finds, in alphabetical order. */
export async function foundContents(mesh, query, options) {
  const { results } = await mesh.query({ query, ...options })
  return results.map((entry) => entry.content).sort()
}

/** The signatures of the lessons that a running server holds. */
export async function heldSignatures(home) {
  const mesh = await Mesh.open({ home, semantic: false })
  const entries = await toArray(mesh.export({ as: 'entries' }))
  await mesh.close()
  return entries.map((entry) => entry.record.signature.sig)
}

/** Waits until all the servers hold the same lessons, and `count` of them. */
export function waitForSameLessons(servers, count) {
  const agree = async () => {
    const [first, ...others] = await Promise.all(servers.map((server) => heldSignatures(server.home)))
    return first.length === count && others.every((other) => other.join() === first.join())
  }
  return eventually(`the servers all hold the same ${count} lessons`, agree, 90_000)
}
