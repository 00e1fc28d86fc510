// Reads the manual, so that tests can run its samples as they stand.

import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { checkout } from './product.js'

/** The pages under `docs/`, as paths from the checkout. */
export const DOCS = readdirSync(join(checkout, 'docs'), { recursive: true })
  .filter((path) => path.endsWith('.md'))
  .map((path) => join('docs', path))

export function readPage(path) {
  return readFileSync(join(checkout, path), 'utf8')
}

/** Finds a page under `docs/` by its file name. */
export function docNamed(name) {
  return DOCS.find((path) => basename(path) === name) ?? assert.fail(`docs/ has no ${name}`)
}

/** The code of each fenced block of that language on a page. */
export function codeBlocks(path, language) {
  const fences = readPage(path).matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}`, 'gms'))
  return [...fences].map(([, code]) => code)
}
