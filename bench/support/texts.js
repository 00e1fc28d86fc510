import { notes } from '../../tests/support/notes.js'

/** Each call of the result gives so many further notes, all different. With `bytes`, their content is of that size. */
export function noteSupply(world, bytes) {
  const { rows } = notes(world, { diagnostic: console.error })
  let made = 0
  const next = () => {
    const { domain, title, content } = rows[made++ % rows.length]
    const text = `${made} ${content}`
    const sized = () => ''.padEnd(bytes, text.replace(/[^\n -~]/g, ' '))
    return { domain, title, content: bytes ? sized() : text }
  }
  return (count) => Array.from({ length: count }, next)
}
