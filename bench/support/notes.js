// The real notes, repeated as often as a benchmark needs.

import { loadNotes } from '../../tests/support/notes.js'

export function noteRows(world) {
  return loadNotes(world, { diagnostic: console.error }).rows
}

/** Returns a function that gives `count` further notes, all different. With `bytes`, each content has that size. */
export function noteSupply(world, bytes) {
  const rows = noteRows(world)
  let made = 0
  const next = () => {
    const { domain, title, content } = rows[made++ % rows.length]
    const text = `${made} ${content}`
    if (!bytes) return { domain, title, content: text }
    const ascii = text.replace(/[^\n -~]/g, ' ')
    return { domain, title, content: ''.padEnd(bytes, ascii) }
  }
  return (count) => Array.from({ length: count }, next)
}
