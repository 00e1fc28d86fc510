// Names for exported notes. Whatever an author put in a domain or a title, each is one plain part of a path on Linux,
// macOS and Windows.

import { entryIdOf, type SignedRecord } from './record.js'

/** At four bytes each, well within the 255 that a name may have. */
const CHARACTERS = 48
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|(com|lpt)\p{N})$/u

export function foldersOf({ lesson }: SignedRecord): string[] {
  return (lesson.domain ?? 'general').split('/').map(slug)
}

/** It ends in the start of the entry's id, which `get` takes, and so does not depend on what else is exported. */
export function stemOf(record: SignedRecord): string {
  const { title, content } = record.lesson
  return `${slug(title ?? content.slice(0, 10 * CHARACTERS))}-${entryIdOf(record).slice(0, 8)}`
}

function slug(text: string): string {
  const words = text
    .toLowerCase()
    .normalize()
    .match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}+#]*/gu) ?? ['untitled']
  const name = [...words.join('-')].slice(0, CHARACTERS).join('').replace(/-$/, '')
  return RESERVED_ON_WINDOWS.test(name) ? `${name}_` : name
}
