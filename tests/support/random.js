// Generated input.

import { randomBytes } from 'node:crypto'

/** Returns a function that gives whole numbers below its argument, in the same sequence on every run. */
export function seededRandom(seed) {
  let state = seed
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * bound)
  }
}

/** Returns a function that joins up to `maxPieces` of the pieces at random, in the same sequence on every run. */
export function seededText(seed, pieces) {
  const below = seededRandom(seed)
  return (maxPieces) => Array.from({ length: below(maxPieces + 1) }, () => pieces[below(pieces.length)]).join('')
}

/** Makes a text with the form of a GitHub token. None is written in the source, where scanners would report it. */
export function fakeToken() {
  return `ghp_${randomBytes(64).toString('base64').replace(/\W/g, '').slice(0, 36)}`
}
